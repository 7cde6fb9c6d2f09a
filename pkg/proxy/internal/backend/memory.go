package backend

import (
	"fmt"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

// What a fetch is estimated to hold, beyond the cost of its client's request.
const (
	linkCost       = readBufferSize + 4<<10
	secureLinkCost = linkCost + 48<<10 // TLS buffers whole records
	waitingCost    = 8 << 10           // the stack, timers and state of the fetch
	bufferCost     = int64(len(message.Buffer{}))
	uploadCost     = bufferCost + 8<<10 // with its goroutine
	tunnelCost     = tunnelBufferSize + 8<<10
)

var errNoMemory = fmt.Errorf("%w: %w", ErrUnavailable, budget.ErrExhausted)

func (s *server) linkCost() int64 {
	if s.tls != nil {
		return secureLinkCost
	}

	return linkCost
}

// fetchCost returns what a request holds until its response is closed.
func (s *server) fetchCost(request *Request) (budget.Class, int64) {
	switch cost := s.linkCost() + waitingCost; {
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

// coverBody claims the buffer through which a body is copied, unless the body has
// come with its head. The origin has acted on an unsafe request, so its response is never refused.
func (r *Response) coverBody(request *Request) error {
	atHand := r.remaining != message.UnknownLength && r.remaining <= int64(r.link.reader.Buffered())
	if atHand || r.memory.Add(budget.Download, bufferCost) || !request.IsSafe() {
		return nil
	}

	return errNoMemory
}
