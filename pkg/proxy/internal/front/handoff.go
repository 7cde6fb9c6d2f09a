package front

import (
	"net"
	"net/http"
	"time"

	"mse/pkg/proxy/internal/budget"
)

const http2Preface = "PRI * HTTP/2.0\r\n\r\n"

// chooseHandoff returns the next step for a head that the narrow path does not understand.
func (c *connection) chooseHandoff(head string) step {
	switch {
	case head == http2Preface && c.served == 0:
		return handOffHTTP2
	case hasAmbiguousFraming(head):
		return c.refuseWith(http.StatusBadRequest)
	default:
		return handOffRequest
	}
}

func (c *connection) handOffRequest() step {
	memory := c.server.limits.Memory.NewClaim()
	defer memory.Release()

	if !memory.Add(budget.Request, generalCost) {
		c.server.noteOverload()
		return c.refuseWith(http.StatusServiceUnavailable)
	}

	h := &http1Conn{Conn: c.stream, owner: c}
	c.handOff(h)

	if !h.answered {
		h.detach()
	}

	switch {
	case h.cut:
		c.socket.Close()
		return closeConnection
	case h.overread:
		return c.refuseWith(http.StatusBadRequest)
	case !h.answered:
		c.unread = true
		return closeConnection
	case !c.ctx.endRequest():
		return closeConnection
	case h.peeked:
		// The byte that net/http peeked at begins the next request, so put it back.
		c.work.start--
	}

	c.becomeIdle()

	return awaitInput
}

// handOff has net/http serve the connection, and returns when net/http is done with it.
func (c *connection) handOff(stream *http1Conn) {
	c.setHandedOff(true)
	defer c.setHandedOff(false)

	c.socket.SetReadDeadline(time.Time{})
	c.armed = time.Time{}
	c.handedBack = make(chan struct{})

	listener := &singleListener{stream, stream.LocalAddr()}
	c.server.http1.Serve(listener)

	if listener.waiting == nil {
		<-c.handedBack
	}
}

func (c *connection) setHandedOff(handedOff bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.handedOff = handedOff
}

// trackHandoff is net/http's ConnState hook.
func trackHandoff(stream net.Conn, state http.ConnState) {
	switch h := stream.(*http1Conn); state {
	case http.StateClosed:
		close(h.owner.handedBack)
	case http.StateIdle:
		h.answered = true
	}
}

// singleListener is a listener that yields a single connection.
type singleListener struct {
	waiting net.Conn
	address net.Addr
}

func (l *singleListener) Accept() (net.Conn, error) {
	if l.waiting == nil {
		return nil, net.ErrClosed
	}

	accepted := l.waiting
	l.waiting = nil

	return accepted, nil
}

func (l *singleListener) Close() error   { return nil }
func (l *singleListener) Addr() net.Addr { return l.address }
