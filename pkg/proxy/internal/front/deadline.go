package front

import "time"

const (
	// drainGrace lets a request that is already on its way arrive during a drain.
	drainGrace = 200 * time.Millisecond

	// A connection is busy while its requests follow each other within busyGap. It then skips the read
	// that would find an EOF (see onReadable), so its timer fires within endCheckInterval to look for one.
	busyGap          = 100 * time.Millisecond
	endCheckInterval = 500 * time.Millisecond
)

// awaitRestOfHead starts the header timeout, once for each head.
func (c *connection) awaitRestOfHead() {
	if !c.work.timed && !c.work.isEmpty() {
		c.work.timed = true
		c.expectInput(time.Now().Add(c.server.limits.HeaderTimeout))
	}
}

func (c *connection) becomeIdle() {
	now := time.Now()

	c.entry.endRequest(now)
	c.served++
	c.busy = now.Sub(c.idleSince) < busyGap
	c.idleSince = now
	c.expectInput(now.Add(c.server.limits.IdleTimeout))

	if c.busy && c.armed.Sub(now) > endCheckInterval {
		c.arm(now.Add(endCheckInterval))
	}
}

// expectInput sets the deadline. It touches the socket's timer only if that would fire too late.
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
		c.noticeDrain()
	}
}

// noticeDrain shortens the wait for the next request to drainGrace.
func (c *connection) noticeDrain() {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if !c.handedOff {
		c.socket.SetReadDeadline(time.Now().Add(drainGrace))
	}
}
