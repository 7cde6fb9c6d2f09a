package front

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// clientContext is the context of the requests on one HTTP/1 connection. It ends when the client
// has left, or when the server's context ends.
//
// Nobody reads the socket while a request is served, so it takes a timer to notice that the client
// has left. The timer starts only when a handler calls Done, which it does when it has to wait.
// A hit never waits, and so pays for no timer, lock or allocation.
type clientContext struct {
	connection *connection

	cancelable  atomic.Pointer[cancelableContext] // made by the connection's first call of Done
	watching    atomic.Bool                       // Done was called during this request
	headWritten atomic.Bool                       // the final response to this request has begun

	mutex sync.Mutex // guards the fields below, and orders a probe against the response's writes
	timer *time.Timer
	watch departureWatch
}

type cancelableContext struct {
	context.Context
	cancel context.CancelFunc
}

func (c *clientContext) current() context.Context {
	if cancelable := c.cancelable.Load(); cancelable != nil {
		return cancelable.Context
	}

	return c.connection.server.ctx
}

func (c *clientContext) Deadline() (time.Time, bool) { return time.Time{}, false }
func (c *clientContext) Err() error                  { return c.current().Err() }
func (c *clientContext) Value(key any) any           { return c.current().Value(key) }

// Done also starts to watch the client, until the end of the current request.
func (c *clientContext) Done() <-chan struct{} {
	if !c.watching.Load() {
		c.startWatch()
	}

	return c.current().Done()
}

func (c *clientContext) startWatch() {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if c.watching.Load() {
		return
	}

	if c.timer == nil {
		ctx, cancel := context.WithCancel(c.connection.server.ctx)
		c.cancelable.Store(&cancelableContext{ctx, cancel})
		c.timer = time.AfterFunc(firstDepartureCheck, c.check)
	} else {
		c.timer.Reset(firstDepartureCheck)
	}

	c.watch = departureWatch{socket: c.connection.socket, stream: c.connection.stream}
	c.watching.Store(true)
}

func (c *clientContext) check() {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	switch {
	case !c.watching.Load():
	case c.connection.entry.requests.Load() <= 0:
		// Done was called by work that outlived its request. A probe now would belong to no response.
		c.watching.Store(false)
	case c.watch.hasLeft(c.headWritten.Load()):
		c.cancelable.Load().cancel()
	case !c.watch.tunneled:
		c.timer.Reset(c.watch.nextCheck())
	}
}

// beforeWrite must precede each write of a response. It returns how many bytes to leave out at the start
// of that write, because probes have sent them already. isLast means that the write completes the
// response.
func (c *clientContext) beforeWrite(isLast bool) (skip int) {
	// The store comes before the load of watching, so that a watch which starts in between sends no probe.
	isHead := !c.headWritten.Load()
	if isHead {
		c.headWritten.Store(true)
	}

	if c.watching.Load() {
		c.mutex.Lock()
		defer c.mutex.Unlock()

		skip = c.watch.noteWrite(isHead && !isLast)
	}

	return skip
}

// afterInterim follows the write of an interim response, after which another head is due.
func (c *clientContext) afterInterim() {
	c.headWritten.Store(false)
}

// beforeTunnel ends the watch: a tunnel reads the connection itself, and passes a half-close on.
func (c *clientContext) beforeTunnel() {
	c.startWatch()

	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.watch.tunneled = true
}

// endRequest stops the watch after a complete response, and reports whether the client is still there.
func (c *clientContext) endRequest() (present bool) {
	present = !c.watching.Load() || c.stopWatch()
	c.headWritten.Store(false)

	return present
}

func (c *clientContext) stopWatch() (present bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.timer.Stop()
	c.watching.Store(false)

	return c.Err() == nil
}

// close ends the context with its connection.
func (c *clientContext) close() {
	if cancelable := c.cancelable.Load(); cancelable != nil {
		c.stopWatch()
		cancelable.cancel()
	}
}
