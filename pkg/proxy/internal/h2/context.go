package h2

import (
	"context"
	"sync/atomic"
	"time"
)

// streamContext is a request's context. It ends when the stream is aborted. It makes its channel
// only when a handler calls Done, which a hit never does.
type streamContext struct {
	stream *stream

	ended      atomic.Bool
	cancelable atomic.Pointer[cancelableContext]
}

type cancelableContext struct {
	context.Context
	cancel context.CancelFunc
}

func (c *streamContext) Deadline() (time.Time, bool) { return time.Time{}, false }

func (c *streamContext) Err() error {
	if cancelable := c.cancelable.Load(); cancelable != nil {
		return cancelable.Err()
	}

	if c.ended.Load() {
		return context.Canceled
	}

	return nil
}

// Value lets package context find the cancelable context, so that it needs no goroutine to watch this one.
func (c *streamContext) Value(key any) any {
	if cancelable := c.cancelable.Load(); cancelable != nil {
		return cancelable.Value(key)
	}

	return nil
}

func (c *streamContext) Done() <-chan struct{} {
	if cancelable := c.cancelable.Load(); cancelable != nil {
		return cancelable.Done()
	}

	s := c.stream
	s.c.mutex.Lock()
	defer s.c.mutex.Unlock()

	s.detach()

	if c.cancelable.Load() == nil {
		ctx, cancel := context.WithCancel(context.Background())
		if c.ended.Load() {
			cancel()
		}

		c.cancelable.Store(&cancelableContext{ctx, cancel})

		// A context that has been handed out must not serve a later request.
		if s.c.spare == s {
			s.c.spare = nil
		}
	}

	return c.cancelable.Load().Done()
}

// end needs the connection's mutex.
func (c *streamContext) end() {
	c.ended.Store(true)

	if cancelable := c.cancelable.Load(); cancelable != nil {
		cancelable.cancel()
	}
}
