package aio

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"

	"mse/internal/core"
	"mse/pkg/counter"
)

var errReadOnly = errors.New("opened for reading only")

// driver is what differs between the implementations of Device. It is given
// only valid requests, one sync at a time, and nothing after close.
type driver interface {
	// ready returns the reason why no call can succeed any more, if there is one.
	ready() error

	transfer(kind Kind, requests []Request) error
	sync() error
	resize(size int64) error
	queued() int
	finished() uint64
	close() error
}

// handle implements Device over a driver. It enforces the rules that all drivers share:
// alignment, one sync at a time, and no write after a failed sync.
type handle struct {
	driver   driver
	path     string
	writable bool

	// These are atomic, so that a read need not take the mutex.
	info   atomic.Pointer[Info]
	closed atomic.Bool
	calls  counter.Striped // in progress

	mutex sync.Mutex
	// All waiting is on changed, because testing/synctest does not count a
	// goroutine that waits for a mutex as idle.
	changed       sync.Cond
	syncsStarted  uint64
	syncsFinished uint64
	syncFailure   error
}

func newHandle(path string, mode Mode, info Info, driver driver) *handle {
	h := &handle{driver: driver, path: path, writable: mode != ReadOnly}
	h.info.Store(&info)
	h.changed.L = &h.mutex

	return h
}

func (h *handle) Read(requests ...Request) error {
	return h.transfer(KindRead, requests)
}

func (h *handle) Write(requests ...Request) error {
	return h.transfer(KindWrite, requests)
}

func (h *handle) transfer(kind Kind, requests []Request) error {
	stripe, err := h.begin(kind, requests...)
	if err != nil {
		return err
	}
	defer h.end(stripe)

	if len(requests) == 0 {
		return nil
	}

	return pathError(kind, h.path, h.driver.transfer(kind, requests))
}

// abandonable is a driver whose callers can stop waiting for a read.
type abandonable interface {
	readUntil(request Request, stop <-chan struct{}) (await func() error, err error)
}

// CanAbandon reports whether ReadUntil may be called.
func (h *handle) CanAbandon() bool {
	_, can := h.driver.(abandonable)

	return can
}

// ReadUntil is Read for a caller that waits only until stop is closed. It saves the engine's
// watchdog a goroutine for each read. If the caller stops first, await is not nil: the
// kernel then owns the buffer until await, which must be called, has returned the outcome.
func (h *handle) ReadUntil(request Request, stop <-chan struct{}) (await func() error, err error) {
	stripe, err := h.begin(KindRead, request)
	if err != nil {
		return nil, err
	}

	awaitDriver, err := h.driver.(abandonable).readUntil(request, stop)
	if awaitDriver == nil {
		h.end(stripe)

		return nil, pathError(KindRead, h.path, err)
	}

	return func() error {
		defer h.end(stripe)

		return pathError(KindRead, h.path, awaitDriver())
	}, nil
}

func (r Request) check(info *Info) error {
	length := int64(len(r.Buffer))
	if r.Offset < 0 || r.Offset > info.Size-length {
		return fmt.Errorf("%d bytes at offset %d lie outside its %d bytes: %w", length, r.Offset, info.Size, syscall.EINVAL)
	}

	bits := r.Offset | length
	if length > 0 {
		bits |= int64(address(r.Buffer))
	}

	if bits&int64(info.Alignment-1) != 0 {
		return fmt.Errorf("%d bytes at offset %d, or their buffer, are not aligned to %d: %w",
			length, r.Offset, info.Alignment, syscall.EINVAL)
	}

	return nil
}

// Sync runs one sync at a time, because the kernel reports a lost write to only one of several
// overlapping syncs. All callers that are waiting share the next sync.
func (h *handle) Sync() error {
	stripe, err := h.begin(KindSync)
	if err != nil {
		return err
	}
	defer h.end(stripe)

	h.mutex.Lock()
	defer h.mutex.Unlock()

	needed := h.syncsStarted + 1
	for h.syncFailure == nil && h.syncsFinished < needed {
		if h.syncsStarted > h.syncsFinished {
			h.changed.Wait()
			continue
		}

		h.syncsStarted++
		h.mutex.Unlock()
		err := h.driver.sync()
		h.mutex.Lock()

		h.syncsFinished++
		h.syncFailure = err
		h.changed.Broadcast()
	}

	return pathError(KindSync, h.path, h.syncFailure)
}

func (h *handle) Resize(size int64) error {
	stripe, err := h.begin(KindResize)
	if err != nil {
		return err
	}
	defer h.end(stripe)

	info := h.Info()

	switch {
	case size < 0:
		return pathError(KindResize, h.path, syscall.EINVAL)
	case info.Block && size > info.Size:
		err := fmt.Errorf("the block device holds %d bytes, not %d: %w", info.Size, size, syscall.ENOSPC)
		return pathError(KindResize, h.path, err)
	case info.Block:
		return nil
	}

	if err := h.driver.resize(size); err != nil {
		return pathError(KindResize, h.path, err)
	}

	info.Size = size
	h.info.Store(&info)

	return h.Sync()
}

func (h *handle) Queued() int {
	return h.driver.queued()
}

// Finished counts the requests that have ended. The engine's watchdog uses it to see that a
// long call is making progress.
func (h *handle) Finished() uint64 {
	return h.driver.finished()
}

// Drive identifies the file system that holds the device, or is 0 if that is not known. The
// engine's watchdog uses it to see which devices may be waiting for each other.
func (h *handle) Drive() uint64 {
	if file, ok := h.driver.(interface{ drive() uint64 }); ok {
		return file.drive()
	}

	return 0
}

func (h *handle) Info() Info {
	return *h.info.Load()
}

func (h *handle) Close() error {
	wasClosed := h.closed.Swap(true)

	h.mutex.Lock()
	for h.calls.Load() > 0 {
		h.changed.Wait()
	}
	h.mutex.Unlock()

	if wasClosed {
		return pathError("close", h.path, fs.ErrClosed)
	}

	return pathError("close", h.path, h.driver.close())
}

// begin checks that a call is allowed, and counts it so that Close waits for it.
func (h *handle) begin(kind Kind, requests ...Request) (counter.Stripe, error) {
	// Count first: either Close sees the count, or check sees that the handle is closed.
	stripe := counter.Stripe(core.Hint())
	h.calls.Add(stripe, 1)

	err := h.check(kind, requests)
	if err != nil {
		h.end(stripe)
	}

	return stripe, pathError(kind, h.path, err)
}

func (h *handle) check(kind Kind, requests []Request) error {
	if err := h.driver.ready(); err != nil {
		return err
	}

	if h.closed.Load() {
		return fs.ErrClosed
	}

	if kind != KindRead {
		if err := h.checkWritable(); err != nil {
			return err
		}
	}

	for _, request := range requests {
		if err := request.check(h.info.Load()); err != nil {
			return err
		}
	}

	return nil
}

func (h *handle) checkWritable() error {
	if !h.writable {
		return errReadOnly
	}

	h.mutex.Lock()
	defer h.mutex.Unlock()

	if h.syncFailure != nil {
		return fmt.Errorf("an earlier sync failed: %w", h.syncFailure)
	}

	return nil
}

func (h *handle) end(stripe counter.Stripe) {
	if h.calls.Add(stripe, -1); h.closed.Load() {
		h.mutex.Lock()
		h.changed.Broadcast()
		h.mutex.Unlock()
	}
}

// pathError wraps err with the path, unless err is nil or has a path already.
func pathError(kind Kind, path string, err error) error {
	switch err.(type) {
	case nil, *fs.PathError:
		return err
	default:
		return &fs.PathError{Op: string(kind), Path: path, Err: err}
	}
}
