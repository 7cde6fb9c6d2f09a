package front

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

var (
	errBodyLength = errors.New("the body is not of the length announced")

	lineEnd   = []byte("\r\n")
	lastChunk = []byte("0\r\n\r\n")
)

// narrowResponder writes HTTP/1.1 responses for the narrow path.
type narrowResponder struct {
	connection *connection
	headOnly   bool
	closing    bool
	reason     string // "" for the usual one
	chunked    bool
	refused    bool // there is no memory for the response
	memory     budget.Claim
	remaining  int64 // of a body that is not chunked

	head    []byte // bytes to send before the next pieces: the head, or a chunk's size line
	batch   [][]byte
	scratch writeScratch
}

// answer serves the parsed request, and reports whether the connection stays open.
func (c *connection) answer(closing bool) bool {
	request := &c.work.request
	c.describe(request)

	r := &c.work.responder
	r.connection = c
	r.headOnly = request.Method == http.MethodHead
	r.closing, r.reason = closing, ""
	r.head = r.head[:0]
	r.refused = false
	r.memory = request.Budget.NewClaim()

	err := c.server.handler.Serve(&c.ctx, request, r)
	if err == nil {
		err = r.end()
	}

	if r.memory.Release(); cap(r.head) > maxPooledOutput {
		r.head = nil
	}

	if r.refused {
		c.server.noteOverload()
		c.refusal = http.StatusServiceUnavailable
	}

	return err == nil && !r.closing && c.ctx.endRequest()
}

func (r *narrowResponder) Inform(status int, header message.Header) {
	r.head = appendStatusLine(r.head, status, "")
	r.head = append(header.AppendTo(r.head), lineEnd...)

	// If this write fails, the write of the final response will fail too.
	_ = r.flush(nil)
	r.connection.ctx.afterInterim()
}

func (r *narrowResponder) Refused() bool {
	return r.refused
}

func (r *narrowResponder) SetStyle(style message.Style) {
	r.closing, r.reason = r.closing || style.Closes, style.Reason
}

func (r *narrowResponder) Begin(status int, header message.Header, length int64) {
	r.head = header.AppendTo(appendStatusLine(r.head, status, r.reason))
	r.chunked = false
	r.remaining = 0

	switch {
	case !message.AllowsBody(status):
	case length != message.UnknownLength:
		r.head = append(r.head, "Content-Length: "...)
		r.head = append(strconv.AppendInt(r.head, length, 10), lineEnd...)

		if !r.headOnly {
			r.remaining = length
		}
	case !r.headOnly:
		r.head = append(r.head, "Transfer-Encoding: chunked\r\n"...)
		r.chunked = true
	}

	if !r.chunked {
		length = r.remaining
	}

	r.refused = !r.connection.server.admitResponse(&r.memory, len(r.head), length)

	r.closing = r.closing || r.connection.server.isDraining()
	if r.closing {
		r.head = append(r.head, "Connection: close\r\n"...)
	}

	r.head = append(r.head, lineEnd...)
}

func (r *narrowResponder) Send(pieces [][]byte) error {
	switch size := message.SizeOf(pieces); {
	case size == 0:
		return r.flush(nil)
	case r.chunked:
		r.head = append(strconv.AppendInt(r.head, size, 16), lineEnd...)
		return r.flush(pieces, lineEnd)
	case size > r.remaining:
		return errBodyLength
	default:
		r.remaining -= size
		return r.flush(pieces)
	}
}

func (r *narrowResponder) end() error {
	switch {
	case r.remaining > 0:
		return errBodyLength
	case r.chunked:
		return r.flush(nil, lastChunk)
	default:
		return r.flush(nil)
	}
}

func (r *narrowResponder) flush(pieces [][]byte, after ...[]byte) error {
	if r.refused {
		return budget.ErrExhausted
	}

	r.batch = r.batch[:0]
	if len(r.head) > 0 {
		r.batch = append(r.batch, r.head)
	}

	r.batch = append(append(r.batch, pieces...), after...)
	if len(r.batch) == 0 {
		return nil
	}

	isLast := !r.chunked && r.remaining == 0
	r.batch[0] = r.batch[0][r.connection.ctx.beforeWrite(isLast):]

	err := r.connection.write(r.batch, &r.scratch)
	r.head = r.head[:0]
	clear(r.batch)

	return err
}

// appendStatusLine takes "" for the usual reason.
func appendStatusLine(buffer []byte, status int, reason string) []byte {
	if status == http.StatusOK && reason == "" {
		return append(buffer, "HTTP/1.1 200 OK\r\n"...)
	}

	buffer = append(buffer, "HTTP/1.1 "...)
	buffer = append(strconv.AppendInt(buffer, int64(status), 10), ' ')
	buffer = append(buffer, cmp.Or(reason, http.StatusText(status))...)

	return append(buffer, lineEnd...)
}
