// Package latch has the two signals that background work is steered by.
package latch

import "sync"

// Latch keeps the first reason for which something went out of service.
type Latch struct {
	once   sync.Once
	down   chan struct{}
	reason error
}

// New returns a latch that has not tripped.
func New() *Latch {
	return &Latch{down: make(chan struct{})}
}

// Trip takes the thing out of service, and returns the first reason.
func (l *Latch) Trip(reason error) error {
	l.once.Do(func() {
		l.reason = reason
		close(l.down)
	})

	return l.reason
}

// Down is closed once the latch has tripped.
func (l *Latch) Down() <-chan struct{} { return l.down }

// Err returns the reason, or nil.
func (l *Latch) Err() error {
	select {
	case <-l.down:
		return l.reason
	default:
		return nil
	}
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
