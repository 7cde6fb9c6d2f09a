// Package signals has the signals that steer background work, and locks that may be held
// while a drive hangs. It starts no goroutine, and depends on no other part of the engine.
package signals

import "sync/atomic"

// Breaker marks something as out of service. Like a circuit breaker it trips once, and it keeps
// the first reason.
type Breaker struct {
	reason atomic.Pointer[error]
	down   chan struct{}
}

// NewBreaker returns a breaker that has not tripped.
func NewBreaker() *Breaker {
	return &Breaker{down: make(chan struct{})}
}

// Trip trips the breaker, unless it has tripped already. It returns the first reason.
func (b *Breaker) Trip(reason error) error {
	if b.reason.CompareAndSwap(nil, &reason) {
		close(b.down)
	}

	return b.Err()
}

// Down is closed once the breaker has tripped.
func (b *Breaker) Down() <-chan struct{} { return b.down }

// Err returns the reason, or nil. It is cheap enough for every hit.
func (b *Breaker) Err() error {
	if reason := b.reason.Load(); reason != nil {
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
