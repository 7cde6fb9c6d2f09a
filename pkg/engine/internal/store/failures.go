package store

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
)

// maxLateErrors bounds the late failures that are remembered for the next read.
const maxLateErrors = 1024

// readFailures decides what the failed reads of a store mean.
//
// A drive often needs several seconds to give up on a bad sector, and by then the reader
// has gone to the origin. Such a late failure is retried in the background, and the next
// identical read gets its error without touching the drive. Otherwise the object would
// never be dropped, and each request for it would stall the store again.
type readFailures struct {
	store     *signals.Breaker
	impatient aio.Device // does not wait out a stall, and reports late failures to retryLate

	foreground, background *salvage.Reader

	anyLate    atomic.Bool // lateErrors is not empty; while it is empty, reads skip the lock
	mu         sync.Mutex
	lateErrors map[readSpan]error
}

type readSpan struct {
	offset int64
	length int
}

func newReadFailures(device *watchdog.Device, store *signals.Breaker, monitor *salvage.Monitor) *readFailures {
	f := &readFailures{store: store, background: NewReader(device), lateErrors: map[readSpan]error{}}
	f.impatient = device.Impatient(f.retryLate)
	f.foreground = NewReader(f.impatient)

	f.foreground.ReportTo(monitor)
	f.background.ReportTo(monitor)

	return f
}

// retry repeats a failed read for a caller that is still waiting.
func (f *readFailures) retry(request aio.Request, cause error) error {
	return f.retryOrFail(f.foreground, request, cause)
}

// retryOrFail retries a failed read. If that fails too, it takes the store out of service,
// unless the cause is only a bad sector or a stall.
func (f *readFailures) retryOrFail(reader *salvage.Reader, request aio.Request, cause error) error {
	err := reader.Retry(request, cause)
	if err == nil || errors.Is(err, salvage.ErrUnreadable) || errors.Is(err, watchdog.ErrStalled) {
		return err
	}

	return f.store.Trip(fmt.Errorf("reading: %w", err))
}

// retryLate handles a read that failed after its caller had stopped waiting.
func (f *readFailures) retryLate(offset int64, length int, cause error) {
	if f.store.Err() != nil {
		return
	}

	err := f.retryOrFail(f.background, aio.Request{Buffer: aio.Buffer(length), Offset: offset}, cause)
	if !errors.Is(err, salvage.ErrUnreadable) {
		return
	}

	f.mu.Lock()
	defer f.mu.Unlock()

	if len(f.lateErrors) == maxLateErrors {
		clear(f.lateErrors)
	}

	f.lateErrors[readSpan{offset, length}] = err
	f.anyLate.Store(true)
}

// takeLateError returns the error of an identical read that failed late, or nil. It returns
// each error only once, so if a later write has repaired the sector, that costs only one miss.
func (f *readFailures) takeLateError(offset int64, length int) error {
	if !f.anyLate.Load() {
		return nil
	}

	f.mu.Lock()
	defer f.mu.Unlock()

	span := readSpan{offset, length}
	err := f.lateErrors[span]

	delete(f.lateErrors, span)
	f.anyLate.Store(len(f.lateErrors) > 0)

	return err
}
