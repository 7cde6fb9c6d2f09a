package front

import (
	"bytes"
	"io"
	"net"
	"sync"
	"time"

	"mse/pkg/proxy/internal/socket"
)

// loan is a connection as net/http sees it.
//
// net/http reads ahead, and what it has buffered is lost when it lets go. So
// a loan hands out input a line at a time, but for a body of known length:
// every request ends with one or the other. Once net/http has answered, the
// loan reports the end of the input, and the real connection carries on.
//
// Past a trailer with a bare line feed, net/http reads on all the same. Where
// the next request begins is then unknown, and the connection must end.
type loan struct {
	net.Conn
	owner *connection

	bodyLeft int64 // bytes that may be read regardless of lines
	peeked   bool  // the last read was net/http's watch for a client that leaves
	answered bool  // the response is complete and the connection reusable
	cut      bool  // the response is incomplete
	overread bool  // net/http went on to a request that it had read ahead

	reading sync.Mutex
	revoked bool
}

// revoke ends a loan that was not answered. If net/http skipped to the end of a body
// as it let go, it has left a read behind, which must not touch the workspace any more.
func (l *loan) revoke() {
	l.SetReadDeadline(time.Now())

	l.reading.Lock()
	defer l.reading.Unlock()

	l.revoked = true
}

func (l *loan) Read(into []byte) (int, error) {
	l.reading.Lock()
	defer l.reading.Unlock()

	if l.answered || l.revoked {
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

func (l *loan) Write(data []byte) (int, error) {
	if l.noteOverread() {
		return 0, net.ErrClosed
	}

	return l.Conn.Write(data)
}

// noteOverread reports whether net/http, which is about to act, should have been done.
func (l *loan) noteOverread() bool {
	if l.answered {
		l.overread = true
	}

	return l.answered
}

// Close leaves the connection open for its owner.
func (l *loan) Close() error {
	return nil
}

// tunnel is a loan that net/http has given up to a handler.
type tunnel struct {
	io.Reader
	*loan
}

func (t tunnel) Read(into []byte) (int, error) { return t.Reader.Read(into) }
func (t tunnel) CloseWrite() error             { return socket.CloseWrite(t.Conn) }

// Close ends the tunnel. The connection's owner then closes the socket.
func (t tunnel) Close() error {
	t.owner.socket.Interrupt()
	return nil
}
