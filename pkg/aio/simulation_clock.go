package aio

import (
	"sync/atomic"
	"time"
)

// SimulatedClock is the wall clock of a simulated machine. It runs with the real clock,
// but can step as when NTP or an operator sets it. The zero value shows the real time.
type SimulatedClock struct{ offset atomic.Int64 }

// Now returns the time, without a monotonic reading.
func (c *SimulatedClock) Now() time.Time {
	return time.Now().Round(0).Add(c.Offset())
}

// Step sets the clock forward, or back if the step is negative.
func (c *SimulatedClock) Step(step time.Duration) { c.offset.Add(int64(step)) }

// Offset returns how far the clock is ahead of the real one.
func (c *SimulatedClock) Offset() time.Duration { return time.Duration(c.offset.Load()) }
