package aio

import "sync/atomic"

// limiter bounds the requests in flight, and counts the requests that wait.
type limiter struct {
	slots       chan struct{}
	outstanding atomic.Int64
	released    atomic.Uint64
}

func newLimiter(limit int) *limiter {
	return &limiter{slots: make(chan struct{}, limit)}
}

// announce counts requests that will each call acquire and release.
func (l *limiter) announce(requests int) {
	l.outstanding.Add(int64(requests))
}

func (l *limiter) acquire() {
	l.slots <- struct{}{}
}

func (l *limiter) release() {
	l.outstanding.Add(-1)
	l.released.Add(1)
	<-l.slots
}

func (l *limiter) queued() int {
	return max(0, int(l.outstanding.Load())-cap(l.slots))
}

func (l *limiter) finished() uint64 {
	return l.released.Load()
}
