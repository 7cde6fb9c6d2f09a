package front

import (
	"bytes"
	"net"
	"net/http"
	"time"

	"mse/pkg/proxy/internal/budget"
)

const http2Preface = "PRI * HTTP/2.0\r\n\r\n"

// decline decides what becomes of a head that the narrow path does not understand.
func (c *connection) decline(head string) step {
	switch {
	case head == http2Preface && c.served == 0:
		return lendForGood
	case hasAmbiguousFraming(head):
		return c.refuseWith(http.StatusBadRequest)
	default:
		return lendOnce
	}
}

func (c *connection) lendOnce() step {
	memory := c.server.limits.Memory.NewClaim()
	defer memory.Release()

	if !memory.Add(budget.Request, generalCost) {
		c.server.noteOverload()
		return c.refuseWith(http.StatusServiceUnavailable)
	}

	l := &loan{Conn: c.stream, owner: c}
	c.lend(c.server.http1, l)

	if !l.answered {
		l.revoke()
	}

	switch {
	case l.cut:
		c.socket.Close()
		return hangUp
	case l.overread:
		return c.refuseWith(http.StatusBadRequest)
	case !l.answered:
		c.unread = true
		return hangUp
	case l.peeked:
		// That byte begins the next request.
		c.work.start--
	}

	c.becomeIdle()

	return awaitInput
}

func (c *connection) lendForGood() step {
	stream := &http2Conn{Conn: c.stream, owner: c, skip: clientPrefaceSize}

	// Without TLS the preface was taken for a request.
	if w := c.work; w != nil {
		stream.early = bytes.Clone(w.input[w.start:w.end])
		w.consume(len(stream.early))
		c.shed()
		c.seat.endRequest(time.Now())
	}

	if c.grow(http2Cost) {
		c.lend(c.server.http2, stream)
	}

	return hangUp
}

// lend returns when net/http is done with the connection.
func (c *connection) lend(borrower *http.Server, stream net.Conn) {
	c.setLent(true)
	defer c.setLent(false)

	c.socket.SetReadDeadline(time.Time{})
	c.armed = time.Time{}
	c.returned = make(chan struct{})

	listener := &oneConnection{stream, stream.LocalAddr()}
	borrower.Serve(listener)

	if listener.waiting == nil {
		<-c.returned
	}
}

func (c *connection) setLent(lent bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.lent = lent
}

func ownerOf(stream net.Conn) *connection {
	if multiplexed, ok := stream.(*http2Conn); ok {
		return multiplexed.owner
	}

	return stream.(*loan).owner
}

// followLoan hears from net/http what becomes of a connection.
func followLoan(stream net.Conn, state http.ConnState) {
	switch l, isLoan := stream.(*loan); {
	case state == http.StateClosed:
		close(ownerOf(stream).returned)
	case state == http.StateIdle && isLoan:
		l.answered = true
	}
}

// oneConnection is a listener that yields a single connection.
type oneConnection struct {
	waiting net.Conn
	address net.Addr
}

func (o *oneConnection) Accept() (net.Conn, error) {
	if o.waiting == nil {
		return nil, net.ErrClosed
	}

	accepted := o.waiting
	o.waiting = nil

	return accepted, nil
}

func (o *oneConnection) Close() error   { return nil }
func (o *oneConnection) Addr() net.Addr { return o.address }
