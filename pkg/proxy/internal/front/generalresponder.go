package front

import (
	"fmt"
	"math"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

// generalResponder responds through net/http.
type generalResponder struct {
	owner    *connection
	writer   http.ResponseWriter
	control  *http.ResponseController
	http1    *http1Conn
	body     *requestBody // nil if there is none
	upgraded bool
	style    message.Style

	memory    budget.Claim
	mayRefuse bool // the method is safe, so a 503 may replace the response
	refused   bool // there is no memory for the response

	hasBody     bool // the request has a body
	cannotChunk bool // the client speaks HTTP/1.0
	endsAtClose bool // only the closing of the connection marks the end of the body
}

func newGeneralResponder(writer http.ResponseWriter, source *http.Request, stream *http1Conn) *generalResponder {
	// Without a body, net/http is already reading in the background, and a write to bodyLeft would race
	// with it.
	if source.ContentLength > 0 {
		stream.bodyLeft = source.ContentLength
	}

	return &generalResponder{
		owner:       stream.owner,
		writer:      writer,
		control:     http.NewResponseController(writer),
		http1:       stream,
		memory:      stream.owner.server.limits.Memory.NewClaim(),
		hasBody:     source.ContentLength != 0,
		cannotChunk: source.ProtoMinor == 0,
	}
}

// refuse answers in place of the handler, and ends the connection.
func (r *generalResponder) refuse(status int) {
	r.writer.Header().Set("Connection", "close")
	r.writer.Header().Set("Cache-Status", "mse")
	http.Error(r.writer, fmt.Sprint(status, " ", http.StatusText(status)), status)
}

func (r *generalResponder) Inform(status int, header message.Header) {
	r.setHeader(header)
	r.writer.WriteHeader(status)
	clear(r.writer.Header())
}

func (r *generalResponder) Refused() bool {
	return r.refused
}

func (r *generalResponder) SetStyle(style message.Style) {
	r.style = style
}

func (r *generalResponder) Begin(status int, header message.Header, length int64) {
	if r.refused = !r.owner.server.admitResponse(&r.memory, header.Size(), length) && r.mayRefuse; r.refused {
		return
	}

	fields := r.writer.Header()

	// A nil entry keeps net/http from adding the field itself.
	fields["Content-Type"] = nil
	fields["Date"] = nil
	fields["Content-Length"] = nil

	r.setHeader(header)

	if length != message.UnknownLength && message.AllowsBody(status) {
		fields.Set("Content-Length", strconv.FormatInt(length, 10))
	}

	r.endsAtClose = r.cannotChunk && length == message.UnknownLength
	if r.endsAtClose {
		r.owner.resetAtClose(true)
	}

	if r.style.Closes || r.owner.server.isDraining() || r.body != nil && !r.body.isFinished() {
		fields.Set("Connection", "close")
	}

	if r.style.Reason != "" {
		r.http1.reason.Store(new(strings.Clone(r.style.Reason)))
	}

	r.writer.WriteHeader(status)
}

// setHeader copies the strings, because net/http keeps them.
func (r *generalResponder) setHeader(header message.Header) {
	for _, field := range header.Clone() {
		r.writer.Header().Add(field.Name, field.Value)
	}
}

func (r *generalResponder) Send(pieces [][]byte) error {
	if r.refused {
		return budget.ErrExhausted
	}

	for _, piece := range pieces {
		if _, err := r.writer.Write(piece); err != nil {
			return err
		}
	}

	return r.control.Flush()
}

func (r *generalResponder) Upgrade(header message.Header) (net.Conn, error) {
	_, buffered, err := r.control.Hijack()
	if err != nil {
		return nil, err
	}

	r.upgraded = true
	r.owner.ctx.beforeTunnel()
	r.http1.bodyLeft = math.MaxInt64

	// A tunnel has no idle timeout, so only TCP keepalive can detect a client that has vanished.
	if socket, ok := r.owner.socket.Conn.(*net.TCPConn); ok {
		socket.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
	}

	head := header.AppendTo(appendStatusLine(nil, http.StatusSwitchingProtocols, ""))
	if _, err := r.http1.Write(append(head, lineEnd...)); err != nil {
		return nil, err
	}

	return tunnel{buffered.Reader, r.http1}, nil
}

// finish runs after the handler. It hands back a hijacked connection, which net/http no longer tracks. On
// any other connection, it keeps net/http from waiting for the rest of an unread request body.
func (r *generalResponder) finish() {
	r.memory.Release()

	switch {
	case r.upgraded:
		close(r.owner.handedBack)
	case (r.body == nil || !r.body.isFinished()) && r.hasBody:
		r.control.SetReadDeadline(time.Now())
	}
}

// resetAtClose makes the kernel reset the connection when the socket closes. It is on while an HTTP/1.0
// client is sent a body without a length: only a reset tells that client that the body is incomplete, and
// the kernel sends it even if the process crashes.
func (c *connection) resetAtClose(on bool) {
	seconds := -1
	if on {
		seconds = 0
	}

	if socket, ok := c.socket.Conn.(*net.TCPConn); ok {
		socket.SetLinger(seconds)
	}
}
