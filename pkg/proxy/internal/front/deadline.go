package front

import "time"

const (
	// drainGrace lets a request that is already on its way arrive during a drain.
	drainGrace = 200 * time.Millisecond

	// A connection is busy while its requests follow each other within busyGap.
	// It then looks for the end of its input only once in endCheckInterval.
	busyGap          = 100 * time.Millisecond
	endCheckInterval = 500 * time.Millisecond
)

func (c *connection) awaitRestOfHead() {
	if !c.work.timed && !c.work.isEmpty() {
		c.work.timed = true
		c.expectInput(time.Now().Add(c.server.limits.HeaderTimeout))
	}
}

func (c *connection) becomeIdle() {
	now := time.Now()

	c.seat.endRequest(now)
	c.served++
	c.busy = now.Sub(c.idleSince) < busyGap
	c.idleSince = now
	c.expectInput(now.Add(c.server.limits.IdleTimeout))

	if c.busy && c.armed.Sub(now) > endCheckInterval {
		c.arm(now.Add(endCheckInterval))
	}
}

func (c *connection) expectInput(deadline time.Time) {
	c.deadline = deadline
	if c.armed.IsZero() || deadline.Before(c.armed) {
		c.arm(c.deadline)
	}
}

func (c *connection) arm(at time.Time) {
	c.armed = at
	c.socket.SetReadDeadline(c.armed)

	if c.server.draining.Load() {
		c.wake()
	}
}

// wake makes a connection that waits for a request notice a drain.
func (c *connection) wake() {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if !c.lent {
		c.socket.SetReadDeadline(time.Now().Add(drainGrace))
	}
}
