// Package clock reads the wall clock, and knows when it cannot be trusted.
//
// Lifetimes are wall-clock times, because they must outlast a restart. But the wall
// clock can step, and often steps back a moment later. So freshness follows the wall
// clock at once, where a mistake costs one fetch, and deletion waits until the clock
// has kept its new time for [Probation].
package clock

import (
	"sync"
	"time"

	"mse/pkg/format"
)

const (
	// Probation is how long the wall clock must run evenly, after a start or a step,
	// to be trusted. It spans several of NTP's longest polls.
	Probation = time.Hour

	// Tolerance is the largest difference that does not count as a step.
	Tolerance = time.Second
)

// Clock compares the wall clock with the monotonic clock.
type Clock struct {
	wall  func() time.Time // nil for the system's
	began time.Time        // of the monotonic clock

	mu sync.Mutex

	// origin is the present wall time minus the monotonic time since began. A step of the wall
	// clock changes it.
	origin        time.Time
	trustedOrigin time.Time     // zero until the first probation has passed
	steppedAt     time.Duration // since began
	steppedBack   bool
}

// New makes a clock that is on probation. If wall is nil, it reads the system's clock.
func New(wall func() time.Time) *Clock {
	c := &Clock{wall: wall, began: time.Now()}
	c.origin = c.Now().Round(0)

	return c
}

// Now returns the time of the wall clock. It takes no lock.
func (c *Clock) Now() time.Time {
	if c.wall != nil {
		return c.wall()
	}

	return time.Now()
}

// Expiry says which deadlines have certainly passed.
type Expiry struct {
	trusted format.Seconds // the time without the steps that are still on probation

	// Since its last step, the wall clock has run evenly from since to now.
	since, now format.Seconds
}

// Passed reports whether an object with that deadline may be deleted. It is false for
// a deadline that the clock has only jumped over.
func (e Expiry) Passed(deadline format.Seconds) bool {
	return deadline <= e.now && (deadline <= e.trusted || deadline >= e.since)
}

// Expiry reads the clock. A step is noticed only here, so call it every second or so.
func (c *Clock) Expiry() Expiry {
	c.mu.Lock()
	defer c.mu.Unlock()

	elapsed := c.observe()
	expiry := Expiry{since: format.SecondsAt(c.origin.Add(c.steppedAt)), now: format.SecondsAt(c.origin.Add(elapsed))}

	if !c.trustedOrigin.IsZero() {
		expiry.trusted = format.SecondsAt(c.trustedOrigin.Add(elapsed))
	}

	return expiry
}

// SettledAfterStepBack reports true once, when the clock has stepped back and its
// new time is trusted. Times that were read before the step may lie in the future.
func (c *Clock) SettledAfterStepBack() bool {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.observe()

	settled := c.steppedBack && c.origin.Equal(c.trustedOrigin)
	if settled {
		c.steppedBack = false
	}

	return settled
}

// observe notices a step or the end of a probation, and returns the time since began.
func (c *Clock) observe() time.Duration {
	// One reading of the system's clock holds both times, so that no pause looks like a step.
	monotonic := time.Now()
	wall := monotonic

	if c.wall != nil {
		wall = c.wall()
	}

	elapsed := monotonic.Sub(c.began)
	origin := wall.Round(0).Add(-elapsed)

	if step := origin.Sub(c.origin); step.Abs() > Tolerance {
		c.steppedAt, c.steppedBack = elapsed, c.steppedBack || step < 0
	}

	c.origin = origin

	if elapsed-c.steppedAt >= Probation || origin.Sub(c.trustedOrigin).Abs() <= Tolerance {
		c.trustedOrigin = origin
	}

	return elapsed
}
