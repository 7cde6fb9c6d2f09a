package store

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/watchdog"
)

// maxVerdicts bounds the late failures that are remembered.
const maxVerdicts = 1024

// readFailures decides what the failed reads of a store mean.
//
// A drive often needs several seconds to give up on a bad sector, and by then the reader
// has gone to the origin. Such a failure is judged in the background, and the next
// identical read gets the verdict without touching the drive. Otherwise the object would
// never be dropped, and each request for it would stall the store again.
type readFailures struct {
	store     *latch.Latch
	impatient aio.Device // reports its late failures here

	foreground, background *salvage.Reader

	waiting  atomic.Bool // there are verdicts; spares other reads the lock
	mu       sync.Mutex
	verdicts map[readSpan]error
}

type readSpan struct {
	offset int64
	length int
}

func newReadFailures(device *watchdog.Device, store *latch.Latch, monitor *salvage.Monitor) *readFailures {
	f := &readFailures{store: store, background: NewReader(device), verdicts: map[readSpan]error{}}
	f.impatient = device.Impatient(f.judgeLate)
	f.foreground = NewReader(f.impatient)

	f.foreground.ReportTo(monitor)
	f.background.ReportTo(monitor)

	return f
}

// retry repeats a failed read for a caller that is still waiting.
func (f *readFailures) retry(request aio.Request, cause error) error {
	return f.judge(f.foreground, request, cause)
}

// judge takes the store out of service unless a second attempt works, or a bad sector
// or a stall is to blame.
func (f *readFailures) judge(reader *salvage.Reader, request aio.Request, cause error) error {
	err := reader.Retry(request, cause)
	if err == nil || errors.Is(err, salvage.ErrUnreadable) || errors.Is(err, watchdog.ErrStalled) {
		return err
	}

	return f.store.Trip(fmt.Errorf("reading: %w", err))
}

func (f *readFailures) judgeLate(offset int64, length int, cause error) {
	if f.store.Err() != nil {
		return
	}

	err := f.judge(f.background, aio.Request{Buffer: aio.Buffer(length), Offset: offset}, cause)
	if !errors.Is(err, salvage.ErrUnreadable) {
		return
	}

	f.mu.Lock()
	defer f.mu.Unlock()

	if len(f.verdicts) == maxVerdicts {
		clear(f.verdicts)
	}

	f.verdicts[readSpan{offset, length}] = err
	f.waiting.Store(true)
}

// takeVerdict returns the error with which this very read failed late, if it did. A
// verdict is given once, so one that a later write has outdated costs at most one miss.
func (f *readFailures) takeVerdict(offset int64, length int) error {
	if !f.waiting.Load() {
		return nil
	}

	f.mu.Lock()
	defer f.mu.Unlock()

	span := readSpan{offset, length}
	err := f.verdicts[span]

	delete(f.verdicts, span)
	f.waiting.Store(len(f.verdicts) > 0)

	return err
}
