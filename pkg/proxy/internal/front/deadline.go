package front

import (
	"slices"
	"time"
)

const (
	// stopGrace lets a request that is already on its way arrive before the server stops.
	stopGrace = 200 * time.Millisecond

	// A client takes it for a failure if its connection closes while it sends. So after a handover a
	// connection is closed by a response, unless it has been idle for handoverGrace.
	handoverGrace = 3 * time.Second

	// A connection is busy while its requests follow each other within busyGap. It then skips the read
	// that would find an EOF (see onReadable), so its timer fires within endCheckInterval to look for one.
	busyGap          = 100 * time.Millisecond
	endCheckInterval = 500 * time.Millisecond
)

// drain is the time in which a server ends its connections.
type drain struct {
	began time.Time
	grace time.Duration // how long a connection waits for another request
}

// inputDeadline is the connection's deadline, as a drain has shortened it.
func (c *connection) inputDeadline() time.Time {
	drain := c.server.drain.Load()
	if drain == nil {
		return c.deadline
	}

	idleSince := slices.MaxFunc([]time.Time{drain.began, c.idleSince}, time.Time.Compare)

	return slices.MinFunc([]time.Time{c.deadline, idleSince.Add(drain.grace)}, time.Time.Compare)
}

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

	if c.server.isDraining() {
		c.noticeDrain()
	}
}

// noticeDrain shortens the wait for the next request to the drain's grace.
func (c *connection) noticeDrain() {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if !c.handedOff {
		c.socket.SetReadDeadline(time.Now().Add(c.server.drain.Load().grace))
	}
}
