package front

import (
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

// Estimates of resident memory, measured by flooding the binary with each kind of client.
const (
	connectionCost = 7 << 10  // a goroutine and a socket
	tlsCost        = 16 << 10 // keys, ciphers and a deeper stack, without the input buffer
	generalCost    = 24 << 10 // net/http's goroutines and buffers for an HTTP/1 request
	http2Cost      = 72 << 10 // frame buffers, header tables, a small batch of output and one waiting stream
)

const (
	// maxFields bounds the fields of a request, as each costs far more than its bytes.
	maxFields = 1000

	// A response within these sizes fits the socket's send buffer, so a slow client cannot hold its
	// memory.
	smallResponseHead = 8 << 10
	smallResponseBody = 64 << 10

	overloadWarningInterval = time.Minute
)

// admitResponse decides whether a response may begin. A slow client keeps its
// request's memory until it has read the response, so large ones are refused first.
func (s *Server) admitResponse(memory *budget.Claim, headSize int, bodyLength int64) bool {
	fits := headSize <= smallResponseHead || memory.Add(budget.Download, 2*int64(headSize))

	if bodyLength == message.UnknownLength || bodyLength > smallResponseBody {
		fits = fits && s.limits.Memory.Admits(budget.Download)
	}

	return fits
}

// noteOverload counts a refusal for lack of memory, and logs at most one in each overloadWarningInterval.
func (s *Server) noteOverload() {
	s.counters.Overloads.Add(1)

	now, last := time.Now().Unix(), s.lastWarning.Load()
	if now-last >= int64(overloadWarningInterval.Seconds()) && s.lastWarning.CompareAndSwap(last, now) {
		s.logger.Warn("refusing clients", "error", budget.ErrExhausted)
	}
}
