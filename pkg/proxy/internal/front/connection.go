package front

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"runtime/debug"
	"sync"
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
	awaitInput     step = iota
	handOffRequest      // net/http is to serve the buffered request
	handOffHTTP2
	closeConnection
)

// connection is one client connection, served by one goroutine. While it is idle it holds no buffer.
type connection struct {
	server  *Server
	id      uint64
	entry   tableEntry
	socket  *socket.Conn
	stream  net.Conn      // the socket, or TLS over it
	tls     *tlsTransport // nil without TLS
	input   inputState    // valid inside onReadable
	fd      int           // valid inside onReadable
	peer    netip.Addr
	scheme  string
	relayed bool // see message.Request

	listener *Listener
	proxied  *proxiedAddresses // nil without a PROXY header that names them

	ctx        clientContext // of its HTTP/1 requests
	work       *workspace    // nil while idle
	next       step
	refusal    int           // the status to send before closing, or 0
	unread     bool          // the client is likely to be still sending
	served     int           // requests so far
	handedBack chan struct{} // closed when net/http is done with the connection

	idleSince time.Time
	busy      bool // the last two requests ended within busyGap

	// deadline is when the wait for input times out. It moves with every request, and resetting a timer
	// that often is costly. So the socket's timer stays at armed, which may be earlier, and is moved on to
	// deadline when it fires.
	deadline time.Time
	armed    time.Time

	mutex     sync.Mutex // keeps noticeDrain from setting a deadline once the connection is handed off
	handedOff bool
}

func newConnection(server *Server, plain net.Conn) *connection {
	c := &connection{server: server, id: server.lastID.Add(1), scheme: "http", peer: localPeer}
	c.socket = socket.NewConn(plain, server.limits.StallTimeout)
	c.stream = c.socket
	c.ctx.connection = c
	c.entry.socket, c.entry.memory = c.socket, server.limits.Memory.NewClaim()

	if address, ok := plain.RemoteAddr().(*net.TCPAddr); ok {
		c.peer = address.AddrPort().Addr().Unmap()
	}

	return c
}

// describe fills in the fields of a request that come from its connection.
func (c *connection) describe(request *message.Request) {
	request.Scheme = c.scheme
	request.Peer = c.peer
	request.Client = c.peer
	request.Relayed = c.relayed
	request.Connection = c.id
	request.Socket = c
	request.Budget = c.server.limits.Memory
}

// grow claims more memory for as long as the connection lasts.
func (c *connection) grow(bytes int64) bool {
	fits := c.server.connections.grow(&c.entry, bytes)
	if !fits {
		c.server.noteOverload()
	}

	return fits
}

func (c *connection) serve(listener *Listener) {
	defer c.close()

	c.listener = listener
	c.expectInput(time.Now().Add(c.server.limits.HeaderTimeout))
	c.next = c.handshake(listener)

	for {
		switch c.next {
		case awaitInput:
			c.serveInput()
		case handOffRequest:
			c.next = c.handOffRequest()
		case handOffHTTP2:
			c.next = c.handOffHTTP2()
		case closeConnection:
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
		response := refusalResponse(c.refusal)
		c.stream.Write(response[c.ctx.beforeWrite(true):])
	}

	c.ctx.close()

	// Count the connection as idle while it lingers, so that a client that does not read its last response
	// can be reaped.
	if c.entry.requests.Load() > 0 {
		c.entry.endRequest(time.Now())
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

// serveInput reads and serves requests until c.next changes or the socket's timer fires.
func (c *connection) serveInput() {
	err := c.socket.Raw.Read(c.onReadable)
	if err == nil {
		return
	}

	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	if timedOut && time.Now().Before(c.inputDeadline()) {
		c.arm(c.deadline)
		return
	}

	if timedOut && c.work != nil && !c.work.isEmpty() {
		c.refuseWith(http.StatusRequestTimeout)
	}

	c.next = closeConnection
}

// onReadable is the callback of RawConn.Read: it serves requests, and returns false to wait for more
// input.
//
// The poller keeps a readiness event for as long as that one RawConn.Read lasts. So after a read that
// emptied the socket, a busy connection waits at once and saves the read that would return EAGAIN. The
// price is that an EOF which arrived with the request is noticed only when the timer fires.
func (c *connection) onReadable(fd uintptr) bool {
	c.fd, c.input = int(fd), inputState{}

	for {
		before := c.served
		if c.next = c.serveBuffered(); c.next != awaitInput {
			return true
		}

		c.input.skip = c.input.emptied && c.served > before && c.busy

		n, err := c.receive(c.space())
		if err == syscall.EAGAIN {
			c.releaseWorkspace()
			return false
		}

		if err != nil {
			c.next = closeConnection
			return true
		}

		c.work.end += n
	}
}

// receive returns syscall.EAGAIN if nothing has arrived.
func (c *connection) receive(into []byte) (int, error) {
	if c.tls != nil {
		return c.tls.receive(into)
	}

	return c.input.receive(c.fd, into)
}

// inputState is what onReadable knows of the socket's input.
type inputState struct {
	emptied bool // the last read took all that had arrived
	skip    bool // the next read is to report EAGAIN without asking the kernel
}

func (s *inputState) receive(fd int, into []byte) (int, error) {
	if s.skip {
		return 0, syscall.EAGAIN
	}

	n, err := socket.Receive(fd, into)
	if n == 0 && err == nil {
		return 0, io.EOF
	}

	s.emptied = n < len(into)

	return n, err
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

		if !c.entry.beginRequest() {
			return closeConnection
		}

		closing, understood := parsePlain(head, &c.work.request)
		if !understood {
			return c.chooseHandoff(head)
		}

		staysOpen := c.answer(closing)
		c.work.consume(len(head))

		if !staysOpen {
			return closeConnection
		}

		c.becomeIdle()
	}

	return awaitInput
}
