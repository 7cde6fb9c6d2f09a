package h2

import (
	"net/http"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/budget"
)

// streamCost is what a stream with a goroutine of its own holds beyond budget.RequestCost.
const streamCost = 16 << 10

// openStream answers or refuses a new request. It returns a stream if the reading goroutine is to serve it.
func (c *connection) openStream(h *head) (*stream, error) {
	if c.streams.use(h.id); c.phase == finishing {
		c.patience.spend(1)
		return nil, nil
	}

	c.streams.lastAccepted = h.id

	switch {
	case h.selfDependent:
		return nil, streamError(h.id, http2.ErrCodeProtocol)
	case len(c.streams.open) >= maxStreams || c.handlers >= maxHandlers:
		return nil, streamError(h.id, http2.ErrCodeRefusedStream)
	case h.refusal != 0:
		c.patience.spend(1)
		c.refuse(h, h.refusal)

		return nil, nil
	}

	s := c.newStream(h)

	switch {
	case !s.request.parse(h):
		return nil, streamError(h.id, http2.ErrCodeProtocol)
	case !s.request.hasUsableTarget():
		c.refuse(h, http.StatusBadRequest)
		return nil, nil
	case !c.timeouts.becomeBusy():
		return nil, streamError(h.id, http2.ErrCodeRefusedStream)
	case !c.claimMemory(s, h):
		c.owner.NoteOverload()
		c.refuse(h, http.StatusServiceUnavailable)
		c.keepForReuse(s)

		return nil, nil
	}

	c.owner.Describe(&s.request.Request)
	c.streams.add(s)
	c.handlers++

	if h.endsStream {
		c.inline, s.request.Waiter = s, s
		return s, nil
	}

	// Only the reading goroutine can deliver the body.
	s.upload = newUpload(s)
	c.tasks.Go(func() { s.serve() })

	return nil, nil
}

// claimMemory claims what the stream will hold if it has to wait, because by then it cannot be refused.
// The connection's own cost covers one waiting stream, so hits do not touch the budget's shared counter.
func (c *connection) claimMemory(s *stream, h *head) bool {
	fits := s.memory.CoverHead(h.size, len(h.fields)) &&
		(c.handlers == 0 || s.memory.Add(budget.Download, streamCost)) &&
		(h.endsStream || s.memory.Add(budget.Fetch, bufferFor(s.request.BodyLength, initialWindow))) &&
		c.Memory.BeginRequest(c.stripe)

	if !fits {
		s.memory.Release()
	}

	return fits
}

// refuse answers with a status alone, because a body would wait for the client's window.
func (c *connection) refuse(h *head, status int) {
	c.owner.NoteRefusal(status)
	c.sender.output.writeRefusal(h.id, status)

	if !h.endsStream {
		c.reset(h.id, http2.ErrCodeNo)
	}
}

// reset sends RST_STREAM, and aborts the stream if it is open.
func (c *connection) reset(id uint32, code http2.ErrCode) {
	c.sender.output.writeReset(id, code)
	c.streams.noteReset(id)

	if s := c.streams.open[id]; s != nil {
		s.abort(streamError(id, code))
	}
}

func (c *connection) newStream(h *head) *stream {
	s := c.spare
	if c.spare = nil; s == nil {
		s = &stream{c: c, memory: c.Memory.NewClaim()}
		s.changed.L = &c.mutex
		s.ctx.stream = s
	}

	s.id, s.requestEnded = h.id, h.endsStream
	s.response = response{stream: s, window: c.sender.initialWindow}

	return s
}

// keepForReuse takes a stream that no other goroutine has seen.
func (c *connection) keepForReuse(s *stream) {
	if r := &s.request; cap(r.Header) <= maxKeptFields && cap(r.text)+len(r.Host)+len(r.Target)+len(r.Method) <= inputSize {
		clear(r.Header[:cap(r.Header)])
		c.spare = s
	}
}
