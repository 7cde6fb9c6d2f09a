// Package latch has the signals that steer background work, and a lock for slow work.
package latch

import "sync/atomic"

// Latch keeps the first reason for which something went out of service.
type Latch struct {
	reason atomic.Pointer[error]
	down   chan struct{}
}

// New returns a latch that has not tripped.
func New() *Latch {
	return &Latch{down: make(chan struct{})}
}

// Trip takes the thing out of service, and returns the first reason.
func (l *Latch) Trip(reason error) error {
	if l.reason.CompareAndSwap(nil, &reason) {
		close(l.down)
	}

	return l.Err()
}

// Down is closed once the latch has tripped.
func (l *Latch) Down() <-chan struct{} { return l.down }

// Err returns the reason, or nil. It is cheap enough for every hit.
func (l *Latch) Err() error {
	if reason := l.reason.Load(); reason != nil {
		return *reason
	}

	return nil
}

// Bell wakes one worker. Rings that it has not yet heard count as one.
type Bell chan struct{}

// NewBell returns a silent bell.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}
