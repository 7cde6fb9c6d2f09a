package front

import (
	"bytes"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/proxy/internal/socket"
)

// http1Conn is a connection as net/http sees it while it serves one HTTP/1 request.
//
// net/http reads ahead, and what it has buffered is lost when the connection is handed back. So Read
// returns one line at a time, or up to the end of a body of known length. Every request ends with one or
// the other, so net/http never gets bytes of the next request. Once net/http has answered, Read reports
// EOF. net/http then closes the http1Conn, and the real connection carries on.
//
// There is one exception: after a trailer that ends in a bare line feed, net/http does read into the next
// request. The start of that request is then lost, and the connection must close.
type http1Conn struct {
	net.Conn
	owner *connection

	bodyLeft int64 // bytes that may be read regardless of lines
	peeked   bool  // the last read was the one-byte read with which net/http watches for a disconnect
	answered bool  // the response is complete and the connection reusable
	cut      bool  // the response is incomplete
	overread bool  // net/http went on to a request that it had read ahead

	reason atomic.Pointer[string] // to put in the status line, which net/http always writes with the usual reason

	reading  sync.Mutex
	detached bool
}

// detach cuts net/http off from a connection on which it did not finish a response. net/http may have left
// a goroutine that discards the rest of a body, and that goroutine must not touch the workspace any more.
func (h *http1Conn) detach() {
	h.SetReadDeadline(time.Now())

	h.reading.Lock()
	defer h.reading.Unlock()

	h.detached = true
}

func (h *http1Conn) Read(into []byte) (int, error) {
	h.reading.Lock()
	defer h.reading.Unlock()

	if h.answered || h.detached {
		return 0, io.EOF
	}

	h.peeked = false

	work := h.owner.work
	if work.isEmpty() && h.bodyLeft > 1 && len(into) > 1 {
		n, err := h.Conn.Read(into[:min(int64(len(into)), h.bodyLeft)])
		h.bodyLeft -= int64(n)

		return n, err
	}

	if work.isEmpty() {
		n, err := h.Conn.Read(h.owner.space())
		if n == 0 {
			return 0, err
		}

		work.end += n
	}

	input := work.input[work.start:work.end]
	if h.bodyLeft > 0 {
		input = input[:min(int64(len(input)), h.bodyLeft)]
	} else if end := bytes.IndexByte(input, '\n'); end >= 0 {
		input = input[:end+1]
	}

	n := copy(into, input)
	work.consume(n)
	h.peeked = len(into) == 1 && h.bodyLeft == 0
	h.bodyLeft = max(0, h.bodyLeft-int64(n))

	return n, nil
}

func (h *http1Conn) Write(data []byte) (int, error) {
	if h.noteOverread() {
		return 0, net.ErrClosed
	}

	ctx := &h.owner.ctx
	interim := !ctx.headWritten.Load() && isInterim(data)
	skip := ctx.beforeWrite(false)

	if reason := h.reason.Load(); reason != nil && !isInterim(data) {
		h.reason.Store(nil)

		if _, err := h.Conn.Write(withReason(data, *reason)[skip:]); err != nil {
			return 0, err
		}

		return len(data), nil
	}

	n, err := h.Conn.Write(data[skip:])
	if interim {
		ctx.afterInterim()
	}

	return skip + n, err
}

// withReason replaces the reason in the status line with which data starts.
func withReason(data []byte, reason string) []byte {
	const reasonOffset = len("HTTP/1.1 200 ")

	end := bytes.Index(data, lineEnd)
	if end < reasonOffset {
		return data
	}

	return slices.Concat(data[:reasonOffset], []byte(reason), data[end:])
}

// isInterim reports whether data is one whole interim response. An interim response that net/http writes in
// several parts passes for the final response, which only means that the client is not probed.
func isInterim(data []byte) bool {
	return bytes.HasPrefix(data, []byte("HTTP/1.1 1")) && bytes.HasSuffix(data, []byte("\r\n\r\n")) &&
		!bytes.HasPrefix(data, []byte("HTTP/1.1 101"))
}

// noteOverread is called before net/http acts on a request. It reports whether the handed-off request was
// already answered, which means that net/http has read into the next request.
func (h *http1Conn) noteOverread() bool {
	if h.answered {
		h.overread = true
	}

	return h.answered
}

// Close leaves the connection open for its owner.
func (h *http1Conn) Close() error {
	return nil
}

// tunnel is a connection that a handler has hijacked from net/http.
type tunnel struct {
	io.Reader
	*http1Conn
}

func (t tunnel) Read(into []byte) (int, error) { return t.Reader.Read(into) }
func (t tunnel) CloseWrite() error             { return socket.CloseWrite(t.Conn) }

// Close ends the tunnel. The connection's owner then closes the socket.
func (t tunnel) Close() error {
	t.owner.socket.Interrupt()
	return nil
}
