package front

import (
	"bytes"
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
	c.handOff(c.server.http1, h)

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

func (c *connection) handOffHTTP2() step {
	stream := &http2Conn{Conn: c.stream, owner: c, skip: clientPrefaceSize}

	// Without TLS, the preface was first read as an HTTP/1 request. Undo that, and pass its bytes on.
	if w := c.work; w != nil {
		stream.early = bytes.Clone(w.input[w.start:w.end])
		w.consume(len(stream.early))
		c.releaseWorkspace()
		c.entry.endRequest(time.Now())
	}

	if c.grow(http2Cost) {
		c.handOff(c.server.http2, stream)
	}

	return closeConnection
}

// handOff has net/http serve the connection, and returns when net/http is done with it.
func (c *connection) handOff(general *http.Server, stream net.Conn) {
	c.setHandedOff(true)
	defer c.setHandedOff(false)

	c.socket.SetReadDeadline(time.Time{})
	c.armed = time.Time{}
	c.handedBack = make(chan struct{})

	listener := &singleListener{stream, stream.LocalAddr()}
	general.Serve(listener)

	if listener.waiting == nil {
		<-c.handedBack
	}
}

func (c *connection) setHandedOff(handedOff bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.handedOff = handedOff
}

func ownerOf(stream net.Conn) *connection {
	if multiplexed, ok := stream.(*http2Conn); ok {
		return multiplexed.owner
	}

	return stream.(*http1Conn).owner
}

// trackHandoff is net/http's ConnState hook.
func trackHandoff(stream net.Conn, state http.ConnState) {
	switch h, isHTTP1 := stream.(*http1Conn); {
	case state == http.StateClosed:
		close(ownerOf(stream).handedBack)
	case state == http.StateIdle && isHTTP1:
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
