package front

import (
	"math"
	"net"
	"net/http"
	"slices"
	"strconv"
	"time"

	"mse/pkg/proxy/internal/message"
)

// generalResponder responds through net/http.
type generalResponder struct {
	server   *Server
	writer   http.ResponseWriter
	control  *http.ResponseController
	loan     *loan        // nil for HTTP/2
	body     *requestBody // nil if there is none
	unsent   int64        // of a body of known length
	upgraded bool

	cannotChunk bool // the client speaks HTTP/1.0
	endsAtClose bool // nothing else marks the end of the body
}

func (r *generalResponder) Inform(status int, header message.Header) {
	r.setHeader(header)
	r.writer.WriteHeader(status)
	clear(r.writer.Header())
}

func (r *generalResponder) Begin(status int, header message.Header, length int64) {
	fields := r.writer.Header()

	// An empty entry keeps net/http from making one up.
	fields["Content-Type"] = nil
	fields["Date"] = nil
	fields["Content-Length"] = nil

	r.setHeader(header)
	r.unsent = length

	if length != message.UnknownLength && message.AllowsBody(status) {
		fields.Set("Content-Length", strconv.FormatInt(length, 10))
	}

	r.endsAtClose = r.cannotChunk && length == message.UnknownLength
	if r.endsAtClose {
		r.loan.owner.resetAtClose(true)
	}

	if r.loan != nil && (r.server.draining.Load() || r.body != nil && !r.body.isFinished()) {
		fields.Set("Connection", "close")
	}

	r.writer.WriteHeader(status)
}

// setHeader copies the strings, which net/http keeps: HTTP/2 for as long as the connection.
func (r *generalResponder) setHeader(header message.Header) {
	for _, field := range header.Clone() {
		r.writer.Header().Add(field.Name, field.Value)
	}
}

func (r *generalResponder) Send(pieces [][]byte) error {
	const step = 64 << 10

	for _, piece := range pieces {
		for part := range slices.Chunk(piece, step) {
			r.control.SetWriteDeadline(time.Now().Add(r.server.limits.StallTimeout))

			if _, err := r.writer.Write(part); err != nil {
				return err
			}
		}

		r.unsent -= int64(len(piece))
	}

	// The handler is about to return, and HTTP/2 can then end the stream in the same frame.
	if r.unsent == 0 && r.body == nil {
		return nil
	}

	// In HTTP/2 a deadline ends the stream even while nothing is being written.
	defer r.control.SetWriteDeadline(time.Time{})

	return r.control.Flush()
}

func (r *generalResponder) Upgrade(header message.Header) (net.Conn, error) {
	_, buffered, err := r.control.Hijack()
	if err != nil {
		return nil, err
	}

	r.upgraded = true
	r.loan.bodyLeft = math.MaxInt64

	// A tunnel may be silent for long, so no timeout ends that of a client which has vanished.
	if socket, ok := r.loan.owner.socket.(*net.TCPConn); ok {
		socket.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
	}

	head := header.AppendTo(appendStatusLine(nil, http.StatusSwitchingProtocols))
	if _, err := r.loan.Write(append(head, lineEnd...)); err != nil {
		return nil, err
	}

	return tunnel{buffered.Reader, r.loan}, nil
}

// finish returns a connection that net/http has forgotten. For any other
// it bounds the time that net/http may take to end the response.
func (r *generalResponder) finish() {
	if r.upgraded {
		close(r.loan.owner.returned)
	} else if r.loan != nil {
		r.control.SetWriteDeadline(time.Now().Add(r.server.limits.StallTimeout))
	}
}

// resetAtClose is on while an HTTP/1.0 client is sent a body without a length. Only
// a reset tells it that this is incomplete, and so even a stop or a crash sends one.
func (c *connection) resetAtClose(on bool) {
	seconds := -1
	if on {
		seconds = 0
	}

	if socket, ok := c.socket.(*net.TCPConn); ok {
		socket.SetLinger(seconds)
	}
}
