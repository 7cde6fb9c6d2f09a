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

// maxUnflushed is the largest body that net/http buffers whole.
const maxUnflushed = 4 << 10

// generalResponder responds through net/http.
type generalResponder struct {
	owner    *connection
	writer   http.ResponseWriter
	control  *http.ResponseController
	http1    *http1Conn   // nil for HTTP/2
	body     *requestBody // nil if there is none
	unsent   int64        // bytes still to send of a body within maxUnflushed; otherwise negative
	upgraded bool
	style    message.Style
	watchdog watchdog // watches the writes to an HTTP/2 stream

	memory    budget.Claim
	mayRefuse bool // the method is safe, so a 503 may replace the response
	refused   bool // there is no memory for the response

	hasBody     bool // the request is HTTP/1 and has a body
	cannotChunk bool // the client speaks HTTP/1.0
	endsAtClose bool // only the closing of the connection marks the end of the body
}

func newGeneralResponder(writer http.ResponseWriter, source *http.Request, stream net.Conn) *generalResponder {
	owner := ownerOf(stream)
	limits := &owner.server.limits
	r := &generalResponder{owner: owner, writer: writer, control: http.NewResponseController(writer), memory: limits.Memory.NewClaim()}

	if source.ProtoMajor == 2 {
		r.watchdog = watchdog{timeout: limits.StallTimeout, count: owner.socket.Delivered, step: http2Step, interrupt: r.interrupt}
	} else {
		r.http1 = stream.(*http1Conn)
		r.hasBody = source.ContentLength != 0
		r.cannotChunk = source.ProtoMinor == 0

		// Without a body, net/http is already reading in the background, and a write to bodyLeft would
		// race with it.
		if source.ContentLength > 0 {
			r.http1.bodyLeft = source.ContentLength
		}
	}

	return r
}

func (r *generalResponder) interrupt() {
	r.control.SetWriteDeadline(time.Now().Add(-time.Second))
}

// refuse answers in place of the handler, and ends an HTTP/1 connection.
func (r *generalResponder) refuse(status int) {
	if r.http1 == nil {
		r.owner.refuseStream(r.writer, status)
		return
	}

	r.writer.Header().Set("Connection", "close")
	r.writer.Header().Set("Cache-Status", "mse")
	http.Error(r.writer, fmt.Sprint(status, " ", http.StatusText(status)), status)
}

func (r *generalResponder) Inform(status int, header message.Header) {
	r.setHeader(header)
	r.writer.WriteHeader(status)
	clear(r.writer.Header())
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

	if r.unsent = length; length > maxUnflushed {
		r.unsent = message.UnknownLength
	}

	if length != message.UnknownLength && message.AllowsBody(status) {
		fields.Set("Content-Length", strconv.FormatInt(length, 10))
	}

	r.endsAtClose = r.cannotChunk && length == message.UnknownLength
	if r.endsAtClose {
		r.owner.resetAtClose(true)
	}

	if r.http1 != nil && (r.style.Closes || r.owner.server.draining.Load() || r.body != nil && !r.body.isFinished()) {
		fields.Set("Connection", "close")
	}

	if r.http1 != nil && r.style.Reason != "" {
		r.http1.reason.Store(new(strings.Clone(r.style.Reason)))
	}

	r.writer.WriteHeader(status)
}

// setHeader copies the strings, because net/http keeps them. Its HTTP/2 header table does so until the
// connection closes.
func (r *generalResponder) setHeader(header message.Header) {
	for _, field := range header.Clone() {
		r.writer.Header().Add(field.Name, field.Value)
	}
}

func (r *generalResponder) Send(pieces [][]byte) error {
	if r.refused {
		return budget.ErrExhausted
	}

	// The socket detects a stalled write by itself, but an HTTP/2 stream can also stall on its
	// flow-control window.
	if r.http1 == nil {
		r.watchdog.start()
		defer r.watchdog.stop()
	}

	for _, piece := range pieces {
		if _, err := r.writer.Write(piece); err != nil {
			return err
		}

		r.unsent -= int64(len(piece))
	}

	// The body is complete and the handler is about to return. Without a flush, HTTP/2 sends the data and
	// the end of the stream in one frame.
	if r.unsent == 0 && r.body == nil && r.owner.socket.IsFlowing() {
		return r.control.SetWriteDeadline(time.Now().Add(r.owner.server.limits.StallTimeout))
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
// any other HTTP/1 connection, it keeps net/http from waiting for the rest of an unread request body.
func (r *generalResponder) finish() {
	r.memory.Release()

	switch {
	case r.upgraded:
		close(r.owner.handedBack)
	case r.http1 != nil && (r.body == nil || !r.body.isFinished()) && r.hasBody:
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
