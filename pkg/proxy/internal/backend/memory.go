package backend

import (
	"fmt"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

// Estimates of the memory that a fetch holds, on top of the cost of its client's request.
const (
	connCost    = readBufferSize + 4<<10
	tlsConnCost = connCost + 48<<10 // TLS buffers whole records
	waitingCost = 8 << 10           // the stack, timers and state of the fetch
	bufferCost  = int64(len(message.Buffer{}))
	uploadCost  = bufferCost + 8<<10 // a buffer and the sending goroutine
	tunnelCost  = tunnelBufferSize + 8<<10
)

var errNoMemory = fmt.Errorf("%w: %w", ErrUnavailable, budget.ErrExhausted)

func (s *server) connCost() int64 {
	if s.tls != nil {
		return tlsConnCost
	}

	return connCost
}

// fetchCost returns the memory that a fetch holds until its response is closed.
func (s *server) fetchCost(request *Request) (budget.Class, int64) {
	switch cost := s.connCost() + waitingCost; {
	case request.Header.Has("Upgrade"):
		return budget.Lasting, cost + tunnelCost
	case request.Body != nil && (request.BodyLength == message.UnknownLength || request.BodyLength > bufferCost):
		return budget.Lasting, cost + uploadCost
	case request.Body != nil:
		return budget.Fetch, cost + uploadCost
	default:
		return budget.Fetch, cost
	}
}

// claimBodyBuffer claims memory for the buffer through which the body is copied, unless the body arrived
// with the head. The response to an unsafe request is never refused, because the origin has already acted
// on it.
func (r *Response) claimBodyBuffer(request *Request) error {
	buffered := r.remaining != message.UnknownLength && r.remaining <= int64(r.conn.reader.Buffered())
	if buffered || r.memory.Add(budget.Download, bufferCost) || !request.IsSafe() {
		return nil
	}

	return errNoMemory
}
