package front

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"mse/pkg/proxy/internal/message"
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
	server  *Server
	id      uint64
	seat    seat
	socket  *socket.Conn
	stream  net.Conn        // the socket, or TLS over it
	raw     syscall.RawConn // nil under TLS
	fd      int             // valid inside onReadable
	peer    netip.Addr
	scheme  string
	relayed bool // see message.Request

	work     *workspace
	next     step
	refusal  int  // the status to send before hanging up, if any
	unread   bool // the client is likely to be still sending
	served   int
	returned chan struct{} // net/http is done with the connection

	refusedStream atomic.Bool // HTTP/2 has refused a stream since the last read

	idleSince time.Time
	busy      bool

	// The deadline moves with every request. The socket's timer may be set
	// earlier, and then catches up when it fires.
	deadline time.Time
	armed    time.Time

	mutex sync.Mutex // orders wake and the start of a loan
	lent  bool
}

func newConnection(server *Server, plain net.Conn) *connection {
	c := &connection{server: server, id: server.lastID.Add(1), scheme: "http", peer: localPeer}
	c.socket = socket.NewConn(plain, server.limits.StallTimeout)
	c.stream = c.socket
	c.seat.socket, c.seat.memory = c.socket, server.limits.Memory.NewClaim()

	if address, ok := plain.RemoteAddr().(*net.TCPAddr); ok {
		c.peer = address.AddrPort().Addr().Unmap()
	}

	return c
}

// describe fills in what a request has from its connection.
func (c *connection) describe(request *message.Request) {
	request.Scheme = c.scheme
	request.Peer = c.peer
	request.Client = c.peer
	request.Relayed = c.relayed
	request.Connection = c.id
	request.Budget = c.server.limits.Memory
}

// grow claims more memory for as long as the connection lasts.
func (c *connection) grow(bytes int64) bool {
	fits := c.server.roster.grow(&c.seat, bytes)
	if !fits {
		c.server.noteOverload()
	}

	return fits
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

	if c.work != nil {
		c.unread = c.unread || !c.work.isEmpty()
		c.work.releaseMemory()
		c.work = nil
	}

	if c.refusal != 0 {
		refuse(c.stream, c.refusal)
	}

	// A client that does not read its last response must not keep new clients out.
	if c.seat.requests.Load() > 0 {
		c.seat.endRequest(time.Now())
	}

	c.endTLS()
	c.socket.Linger(c.unread || c.refusal != 0)
	c.socket.Close()
}

// endTLS tells a TLS client that the output is complete.
func (c *connection) endTLS() {
	if secure, ok := c.stream.(*tls.Conn); ok {
		secure.CloseWrite()
	}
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
		case !c.work.claimMemory(c.server.limits.Memory, head):
			c.server.noteOverload()
			return c.refuseWith(http.StatusServiceUnavailable)
		case head == "":
			c.awaitRestOfHead()
			return awaitInput
		}

		if !c.seat.beginRequest() {
			return hangUp
		}

		closing, understood := parsePlain(head, &c.work.request)
		if !understood {
			return c.decline(head)
		}

		staysOpen := c.answer(closing)
		c.work.consume(len(head))

		if !staysOpen {
			return hangUp
		}

		c.becomeIdle()
	}

	return awaitInput
}
