package front

import (
	"bytes"
	"io"
	"net"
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
	owner   *connection
	forGood bool

	bodyLeft int64 // bytes that may be read regardless of lines
	peeked   bool  // the last read was net/http's watch for a client that leaves
	answered bool  // the response is complete and the connection reusable
	cut      bool  // the response is incomplete
	overread bool  // net/http went on to a request that it had read ahead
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
