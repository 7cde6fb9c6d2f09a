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

// readBufferSize lets a small response arrive whole with its head.
const readBufferSize = 8 << 10

// errNoCloseNotify ends a TLS stream that anyone on the way could have cut short.
// A body without a length is complete only with the alert (RFC 9112, 9.8).
var errNoCloseNotify = errors.New("the connection ended without a TLS close_notify")

// link is a connection to a server.
type link struct {
	server *server
	socket *socket.Conn
	stream net.Conn // the socket, or TLS over it
	reader *bufio.Reader
	dialed time.Time
	owner  uint64 // the only client connection that may use it next, or anyClient

	head        []byte        // of the request
	readTimeout time.Duration // for each read; 0 leaves the deadline alone
	idleSince   time.Time
	idleMemory  budget.Claim // held while it is in the pool
}

// underTLS is the socket of a TLS connection. crypto/tls would report its end as a clean one.
type underTLS struct {
	*socket.Conn
}

func (u underTLS) Read(into []byte) (int, error) {
	n, err := u.Conn.Read(into)
	if err == io.EOF {
		err = errNoCloseNotify
	}

	return n, err
}

func (l *link) isSecure() bool {
	return l.server.tls != nil
}

func (l *link) Read(into []byte) (int, error) {
	if l.readTimeout > 0 {
		l.socket.SetReadDeadline(time.Now().Add(l.readTimeout))
	}

	if l.isSecure() || len(into) == 0 {
		return l.stream.Read(into)
	}

	var (
		count int
		cause error
	)

	err := l.socket.Raw.Read(func(fd uintptr) bool {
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

func (l *link) close() {
	l.socket.Close()
}

// isQuiet reports that an idle connection is open and has nothing to read.
// Stray bytes would be taken for the response to the next request, and cached.
func (l *link) isQuiet() bool {
	var cause error

	// TLS may hold some already, which it returns without asking the socket.
	if l.isSecure() {
		l.socket.SetReadDeadline(l.idleSince)

		if _, err := l.stream.Read(make([]byte, 1)); !IsTimeout(err) {
			return false
		}
	}

	err := l.socket.Raw.Control(func(fd uintptr) {
		var one [1]byte
		_, cause = socket.Receive(int(fd), one[:])
	})

	return err == nil && cause == syscall.EAGAIN
}

// waiting returns how many bytes of a plain connection the kernel has received.
func (l *link) waiting() int {
	if l.isSecure() {
		return 0
	}

	return l.socket.Unread()
}
