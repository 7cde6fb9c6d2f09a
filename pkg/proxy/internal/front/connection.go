package front

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"os"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"mse/pkg/proxy/internal/socket"
)

// localPeer stands for the peer of a Unix socket.
var localPeer = netip.MustParseAddr("127.0.0.1")

// step is what a connection does next.
type step int

const (
	awaitInput step = iota
	lendOnce        // the buffered head is for net/http
	lendForGood
	hangUp
)

// connection is one client. While it is idle it holds no buffer.
type connection struct {
	server *Server
	socket net.Conn
	stream net.Conn        // the socket, or TLS over it
	raw    syscall.RawConn // nil under TLS
	fd     int             // valid inside onReadable
	peer   netip.Addr
	scheme string

	work     *workspace
	next     step
	refusal  int // the status to send before hanging up, if any
	served   int
	returned chan struct{} // net/http is done with the connection

	idleSince time.Time
	busy      bool

	// The deadline moves with every request. The socket's timer may be set
	// earlier, and then catches up when it fires.
	deadline time.Time
	armed    time.Time

	mutex sync.Mutex // orders wake and the start of a loan
	lent  bool
}

func newConnection(server *Server, socket net.Conn) *connection {
	c := &connection{server: server, socket: socket, stream: socket, scheme: "http", peer: localPeer}

	if address, ok := socket.RemoteAddr().(*net.TCPAddr); ok {
		c.peer = address.AddrPort().Addr().Unmap()
	}

	return c
}

func (c *connection) serve(listener *Listener) {
	defer c.close()

	c.expectInput(time.Now().Add(c.server.limits.HeaderTimeout))
	c.next = c.greet(listener)

	for {
		switch c.next {
		case awaitInput:
			c.pump()
		case lendOnce:
			c.next = c.lendOnce()
		case lendForGood:
			c.next = c.lendForGood()
		case hangUp:
			return
		}
	}
}

func (c *connection) close() {
	if cause := recover(); cause != nil {
		c.server.logger.Error("panic while serving a client", "cause", cause, "stack", string(debug.Stack()))
	}

	if c.refusal != 0 {
		refuse(c.stream, c.refusal)
	}

	c.stream.Close()
}

// pump reads and serves requests until the next step is another, or the timer fires.
func (c *connection) pump() {
	var err error
	if c.raw != nil {
		err = c.raw.Read(c.onReadable)
	} else {
		err = c.readStream()
	}

	if err == nil {
		return
	}

	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	if timedOut && time.Now().Before(c.deadline) && !c.server.draining.Load() {
		c.arm(c.deadline)
		return
	}

	if timedOut && c.work != nil && !c.work.isEmpty() {
		c.refusal = http.StatusRequestTimeout
	}

	c.next = hangUp
}

// onReadable returns false to wait for the socket. Since the wait stays
// within one RawConn.Read, no readiness is forgotten, and a read that left
// the socket empty need not be followed by another that finds nothing. Only
// an end of input that came with the request goes unseen, until the timer fires.
func (c *connection) onReadable(fd uintptr) bool {
	c.fd = int(fd)

	for emptied := false; ; {
		before := c.served
		if c.next = c.serveBuffered(); c.next != awaitInput {
			return true
		}

		if emptied && c.served > before && c.busy {
			c.shed()
			return false
		}

		space := c.space()

		n, err := socket.Receive(c.fd, space)
		if err == syscall.EAGAIN {
			c.shed()
			return false
		}

		if n <= 0 {
			c.next = hangUp
			return true
		}

		c.work.end += n
		emptied = n < len(space)
	}
}

// readStream is onReadable for a connection without a socket of its own.
func (c *connection) readStream() error {
	var first [1]byte

	for {
		if c.next = c.serveBuffered(); c.next != awaitInput {
			return nil
		}

		if c.shed(); c.work == nil {
			if _, err := c.stream.Read(first[:]); err != nil {
				return err
			}

			c.buffer(first[:])

			continue
		}

		n, err := c.stream.Read(c.space())
		if n == 0 {
			return err
		}

		c.work.end += n
	}
}

// serveBuffered answers the complete requests that have arrived.
func (c *connection) serveBuffered() step {
	for c.work != nil && !c.work.isEmpty() {
		head, refusal := c.work.nextHead(c.server.limits.MaxHeaderSize)

		switch {
		case refusal != 0:
			return c.refuseWith(refusal)
		case head == "":
			c.awaitRestOfHead()
			return awaitInput
		}

		closing, understood := parsePlain(head, &c.work.request)
		if !understood {
			return c.decline(head)
		}

		if !c.answer(closing) {
			return hangUp
		}

		c.work.consume(len(head))
		c.becomeIdle()
	}

	return awaitInput
}
