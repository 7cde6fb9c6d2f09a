package front

import (
	"bytes"
	"crypto/tls"
	"io"
	"math"
	"net"
	"net/http"
	"time"
)

const http2Preface = "PRI * HTTP/2.0\r\n\r\n"

// loan is a connection as net/http sees it.
//
// net/http reads ahead, and what it has buffered is lost when it lets go. So
// a loan hands out input a line at a time, but for a body of known length:
// every request ends with one or the other. Once net/http has answered, the
// loan reports the end of the input, and the real connection carries on.
type loan struct {
	net.Conn
	owner   *connection
	forGood bool

	bodyLeft int64 // bytes that may be read regardless of lines
	peeked   bool  // the last read was net/http's watch for a client that leaves
	answered bool  // the response is complete and the connection reusable
	cut      bool  // the response is incomplete
}

func (l *loan) Read(into []byte) (int, error) {
	if l.answered {
		return 0, io.EOF
	}

	l.peeked = false

	work := l.owner.work
	if work.isEmpty() && l.bodyLeft > 1 && len(into) > 1 {
		n, err := l.Conn.Read(into[:min(int64(len(into)), l.bodyLeft)])
		l.bodyLeft -= int64(n)

		return n, err
	}

	if work.isEmpty() {
		n, err := l.Conn.Read(l.owner.space())
		if n == 0 {
			return 0, err
		}

		work.end += n
	}

	input := work.input[work.start:work.end]
	if l.bodyLeft > 0 {
		input = input[:min(int64(len(input)), l.bodyLeft)]
	} else if end := bytes.IndexByte(input, '\n'); end >= 0 {
		input = input[:end+1]
	}

	n := copy(into, input)
	work.consume(n)
	l.peeked = len(into) == 1 && l.bodyLeft == 0
	l.bodyLeft = max(0, l.bodyLeft-int64(n))

	return n, nil
}

// Close leaves the connection open for its owner, unless HTTP/1 has ended on it.
func (l *loan) Close() error {
	if l.forGood {
		return l.Conn.Close()
	}

	return nil
}

// tunnel is a loan that net/http has given up to a handler.
type tunnel struct {
	io.Reader
	*loan
}

func (t tunnel) Read(into []byte) (int, error) { return t.Reader.Read(into) }
func (t tunnel) CloseWrite() error             { return closeWrite(t.Conn) }
func (t tunnel) Close() error                  { return t.Conn.Close() }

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
	l := &loan{Conn: c.stream, owner: c}
	c.lend(c.server.http1, l)

	switch {
	case l.cut:
		c.socket.Close()
		return hangUp
	case !l.answered:
		linger(c.stream)
		return hangUp
	case l.peeked:
		c.work.start--
	}

	c.becomeIdle()

	return awaitInput
}

// resetAtClose is on while an HTTP/1.0 client is sent a body without a length. Only
// a reset tells it that this is incomplete, and so even a stop or a crash sends one.
func (c *connection) resetAtClose(on bool) {
	seconds := -1
	if on {
		seconds = 0
	}

	if socket, ok := c.socket.(*net.TCPConn); ok {
		socket.SetLinger(seconds)
	}
}

func (c *connection) lendForGood() step {
	if c.work == nil {
		c.lend(c.server.http2, c.stream)
	} else {
		c.lend(c.server.http2, &loan{Conn: c.stream, owner: c, forGood: true, bodyLeft: math.MaxInt64})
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
	if secure, ok := stream.(*tls.Conn); ok {
		return secure.NetConn().(*underTLS).owner
	}

	return stream.(*loan).owner
}

// followLoan hears from net/http what becomes of a connection.
func followLoan(stream net.Conn, state http.ConnState) {
	switch l, isLoan := stream.(*loan); {
	case state == http.StateClosed:
		close(ownerOf(stream).returned)
	case state == http.StateIdle && isLoan && !l.forGood:
		l.answered = true
	}
}
