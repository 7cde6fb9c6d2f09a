package backend

import (
	"bufio"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"mse/pkg/proxy/internal/socket"
)

// readBufferSize lets a small response arrive whole with its head.
const readBufferSize = 8 << 10

// link is a connection to a server.
type link struct {
	server *server
	socket net.Conn
	stream net.Conn // the socket, or TLS over it
	raw    syscall.RawConn
	reader *bufio.Reader

	head        []byte        // of the request
	readTimeout time.Duration // for each read; 0 leaves the deadline alone
	idleSince   time.Time
}

func newLink(origin *server, plain, stream net.Conn) *link {
	l := &link{server: origin, socket: plain, stream: stream}
	l.raw, _ = plain.(syscall.Conn).SyscallConn()
	l.reader = bufio.NewReaderSize(l, readBufferSize)

	return l
}

func (l *link) isSecure() bool {
	return l.stream != l.socket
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

	err := l.raw.Read(func(fd uintptr) bool {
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

func (l *link) Write(data []byte) (int, error) {
	l.socket.SetWriteDeadline(time.Now().Add(l.server.settings.BetweenBytesTimeout))

	return l.stream.Write(data)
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

	err := l.raw.Control(func(fd uintptr) {
		var one [1]byte
		_, cause = socket.Receive(int(fd), one[:])
	})

	return err == nil && cause == syscall.EAGAIN
}

// waiting returns how many bytes of a plain connection the kernel has received.
func (l *link) waiting() (count int) {
	if !l.isSecure() {
		_ = l.raw.Control(func(fd uintptr) { count = socket.Waiting(int(fd)) })
	}

	return count
}
