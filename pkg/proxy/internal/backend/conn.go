package backend

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/socket"
)

// readBufferSize is large enough for one read to get the head and body of a small response.
const readBufferSize = 8 << 10

// errNoCloseNotify is the end of a TLS stream without the close_notify alert. Anyone on the network path
// could have cut such a stream short, so a body without a length counts as incomplete (RFC 9112, 9.8).
var errNoCloseNotify = errors.New("the connection ended without a TLS close_notify")

// conn is a connection to a server.
type conn struct {
	server *server
	socket *socket.Conn
	stream net.Conn // the socket, or TLS over it
	reader *bufio.Reader
	dialed time.Time
	owner  uint64 // the only client connection that may use it next, or anyClient

	head        []byte        // the buffer in which a request's head is built
	timeouts    Timeouts      // of the present request
	readTimeout time.Duration // for each read; 0 leaves the deadline alone
	idleSince   time.Time
	idleMemory  budget.Claim // held while it is in the pool
}

// tlsTransport is the socket beneath a TLS connection. It turns EOF into an error, because crypto/tls
// reports an EOF between two records as a clean end.
type tlsTransport struct {
	*socket.Conn
}

func (t tlsTransport) Read(into []byte) (int, error) {
	n, err := t.Conn.Read(into)
	if err == io.EOF {
		err = errNoCloseNotify
	}

	return n, err
}

func (c *conn) isSecure() bool {
	return c.server.tls != nil
}

func (c *conn) Read(into []byte) (int, error) {
	if c.readTimeout > 0 {
		c.socket.SetReadDeadline(time.Now().Add(c.readTimeout))
	}

	if c.isSecure() || len(into) == 0 {
		return c.stream.Read(into)
	}

	var (
		count int
		cause error
	)

	err := c.socket.Raw.Read(func(fd uintptr) bool {
		count, cause = socket.Receive(int(fd), into)

		return cause != syscall.EAGAIN
	})

	switch {
	case err != nil:
		return 0, err
	case cause == nil && count == 0:
		return 0, io.EOF
	}

	return count, os.NewSyscallError("read", cause)
}

func (c *conn) close() {
	c.socket.Close()
}

// isReusable reports that an idle connection is open and has nothing to read.
// Stray bytes would be taken for the response to the next request, and cached.
func (c *conn) isReusable() bool {
	var cause error

	// crypto/tls may have buffered stray bytes. A read with an expired deadline returns those without
	// waiting.
	if c.isSecure() {
		c.socket.SetReadDeadline(c.idleSince)

		if _, err := c.stream.Read(make([]byte, 1)); !IsTimeout(err) {
			return false
		}
	}

	err := c.socket.Raw.Control(func(fd uintptr) {
		var one [1]byte
		_, cause = socket.Receive(int(fd), one[:])
	})

	return err == nil && cause == syscall.EAGAIN
}

// unreadBytes returns how many bytes of a plain connection the kernel has received.
func (c *conn) unreadBytes() int {
	if c.isSecure() {
		return 0
	}

	return c.socket.Unread()
}
