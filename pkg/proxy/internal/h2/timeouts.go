package h2

import (
	"os"
	"time"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/socket"
)

// farewellGrace is how long a client has to answer the ping after the first GOAWAY.
const farewellGrace = 500 * time.Millisecond

// timeouts keeps all the deadlines of a connection with one timer. Deadlines move with every request, and
// resetting a timer that often is costly. So the timer may fire early, and is then set again.
//
// Its methods need the connection's mutex. A zero deadline is none.
type timeouts struct {
	c       *connection
	timer   *time.Timer
	armed   time.Time // when the timer fires
	stopped bool

	idle     time.Time // zero while the connection is busy
	head     time.Time
	farewell time.Time
	stalls   time.Time // the next look at the streams that wait for the client

	uploading uint32 // the stream whose DATA frame has arrived in part, or 0
}

func (t *timeouts) start(c *connection) {
	t.c, t.armed = c, time.Now().Add(c.HeaderTimeout)
	t.timer = time.AfterFunc(c.HeaderTimeout, t.check)
	t.set(&t.idle, c.IdleTimeout)
}

func (t *timeouts) stop() {
	t.stopped = true
	t.timer.Stop()
}

func (t *timeouts) set(deadline *time.Time, after time.Duration) {
	*deadline = time.Now().Add(after)
	t.armFor(*deadline)
}

func (t *timeouts) armFor(deadline time.Time) {
	if !deadline.IsZero() && !t.stopped && (t.armed.IsZero() || deadline.Before(t.armed)) {
		t.armed = deadline
		t.timer.Reset(time.Until(deadline))
	}
}

// becomeBusy reports false if the owner has closed the idle connection.
func (t *timeouts) becomeBusy() bool {
	if !t.idle.IsZero() && !t.c.owner.BeginWork() {
		return false
	}

	t.idle = time.Time{}

	return true
}

func (t *timeouts) becomeIdle() {
	if t.idle.IsZero() {
		t.set(&t.idle, t.c.IdleTimeout)
		t.c.owner.EndWork(t.idle.Add(-t.c.IdleTimeout))
	}
}

// awaitInput is called before each read. arriving is the frame that has arrived in part, if any.
func (t *timeouts) awaitInput(arriving http2.FrameHeader, inHead bool) {
	if t.uploading = 0; arriving.Type == http2.FrameData {
		t.uploading = arriving.StreamID
	}

	if (inHead || arriving.Type == http2.FrameHeaders) && t.head.IsZero() {
		t.set(&t.head, t.c.HeaderTimeout)
	}
}

func (t *timeouts) endHead() {
	t.head = time.Time{}
}

func (t *timeouts) awaitFarewell() {
	t.set(&t.farewell, farewellGrace)
}

func (t *timeouts) watchStalls() {
	if t.stalls.IsZero() {
		t.set(&t.stalls, t.c.StallTimeout/socket.ChecksPerTimeout)
	}
}

func (t *timeouts) check() {
	c := t.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if c.phase == ended {
		return
	}

	now := time.Now()
	t.armed = time.Time{}

	if hasPassed(t.head, now) {
		// No other frame can come before the end of a head, so the connection is lost with it.
		c.fail(http2.ErrCodeEnhanceYourCalm)
		return
	}

	if hasPassed(t.farewell, now) || hasPassed(t.idle, now) {
		t.farewell = time.Time{}
		c.finish()
	}

	if hasPassed(t.stalls, now) {
		t.stalls = time.Time{}
		t.cutStalledStreams()
	}

	c.flush()

	for _, deadline := range []time.Time{t.idle, t.head, t.farewell, t.stalls} {
		if !hasPassed(deadline, now) {
			t.armFor(deadline)
		}
	}
}

func hasPassed(deadline, now time.Time) bool {
	return !deadline.IsZero() && !now.Before(deadline)
}

func (t *timeouts) cutStalledStreams() {
	c := t.c
	delivered := c.socket.Delivered()

	for _, s := range c.streams.open {
		if u := s.upload; u != nil && u.waiting {
			if t.watchStalls(); u.progress.Idle(t.uploaded(u), 1) >= c.StallTimeout {
				u.stop(os.ErrDeadlineExceeded)
			}
		}

		if r := &s.response; r.queued {
			if t.watchStalls(); r.progress.Idle(t.downloaded(r, delivered), 1) >= c.StallTimeout {
				c.reset(s.id, http2.ErrCodeCancel)
			}
		}
	}
}

// uploaded returns a count that changes while an upload moves, even within one frame.
func (t *timeouts) uploaded(u *upload) int64 {
	if t.uploading == u.stream.id {
		return t.c.socket.Received()
	}

	return u.received
}

// downloaded returns a count that changes while a response moves. A response with a closed window moves
// while its own frames are still reaching the client. A response that only waits for its turn moves while
// the frames of any response do. Pings and other frames do not count.
func (t *timeouts) downloaded(r *response, delivered int64) int64 {
	position := t.c.sender.position
	if r.offer.size > 0 && r.window <= 0 {
		position = r.position
	}

	return position + min(delivered, position)
}
