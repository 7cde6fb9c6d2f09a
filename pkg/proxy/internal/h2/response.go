package h2

import (
	"errors"
	"net/http"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

// maxInlineBody is the most that the reading goroutine sends for one stream. Other requests wait meanwhile.
const maxInlineBody = 256 << 10

var errBodyLength = errors.New("the body is not of the length announced")

// response is a stream's message.Responder. Each call offers its head or its pieces to the sender, and
// returns when the sender has made frames of them. So a stream buffers nothing, however slow its client is.
//
// The exported methods are for the handler, and the others need the connection's mutex.
type response struct {
	stream *stream
	window int64

	remaining int64 // of the body, or message.UnknownLength
	offered   int64 // bytes of the body so far
	refused   bool  // there is no memory for the response
	headSent  bool  // the final head, that is
	ended     bool  // END_STREAM has been written

	offer    offer
	queued   bool  // the offer waits for its turns
	position int64 // where the stream's last frame ends in the output
	progress socket.Progress
}

// offer is what a handler wants to send: a head, or pieces of the body.
type offer struct {
	head responseHead // its status is 0 if there is none

	pieces [][]byte
	skip   int   // bytes of the first piece that have been sent
	size   int64 // bytes that have not
}

func (r *response) Inform(status int, header message.Header) {
	c := r.stream.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	// HTTP/2 has no 101 (RFC 9113, 8.6).
	if status != http.StatusSwitchingProtocols && !r.headSent {
		r.submit(offer{head: responseHead{status, header, message.UnknownLength}})
		r.flush()
	}
}

func (r *response) Begin(status int, header message.Header, length int64) {
	s, c := r.stream, r.stream.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if r.remaining = length; !message.AllowsBody(status) {
		r.remaining, length = 0, message.UnknownLength
	} else if s.request.Method == http.MethodHead {
		r.remaining = 0
	}

	// A small body is admitted because it leaves at once. If it would wait, it counts as one of any size.
	holds := r.remaining
	if holds > min(r.window, c.sender.window) || c.sender.writing {
		holds = message.UnknownLength
	}

	// After an unsafe method the origin has acted, so the client must get its answer.
	if r.refused = !c.owner.AdmitResponse(&s.memory, header.Size(), holds) && s.request.IsSafe(); r.refused {
		c.owner.NoteOverload()
		return
	}

	r.submit(offer{head: responseHead{status, header, length}})
}

func (r *response) Send(pieces [][]byte) error {
	s, size := r.stream, message.SizeOf(pieces)
	s.c.mutex.Lock()
	defer s.c.mutex.Unlock()

	switch {
	case r.refused:
		return budget.ErrExhausted
	case !r.headSent && s.err == nil, r.remaining != message.UnknownLength && size > r.remaining:
		return errBodyLength
	}

	if r.offered += size; r.offered > maxInlineBody {
		s.detach()
		s.c.sender.limitUnsent()
	}

	if size > 0 {
		r.submit(offer{pieces: pieces, size: size})
	}

	r.flush()

	if r.ended {
		return nil
	}

	return s.err
}

// submit returns when the offer has been sent, or the stream has been aborted.
func (r *response) submit(next offer) {
	s := r.stream
	if s.err != nil {
		return
	}

	r.offer, r.progress = next, socket.Progress{}
	s.c.sender.enqueue(r)

	for r.queued {
		s.awaitClient()
	}

	r.offer = offer{}
}

// flush leaves the frames of the reading goroutine until it has answered all the requests that it has read.
func (r *response) flush() {
	if c := r.stream.c; c.inline != r.stream {
		c.flush()
	}
}

func (r *response) Refused() bool {
	return r.refused
}

// complete ends the response after its handler. It reports false if the response is incomplete.
func (r *response) complete(handlerErr error) bool {
	s := r.stream

	switch {
	case r.ended:
		return true
	case r.refused:
		s.c.sender.output.writeRefusal(s.id, http.StatusServiceUnavailable)
	case handlerErr != nil || !r.headSent || r.remaining != message.UnknownLength:
		return false
	default:
		s.c.sender.output.writeEnd(s.id)
	}

	r.end()

	return true
}

func (r *response) end() {
	r.ended = true
	r.stream.closeIfDone()
	r.stream.c.patience.earn()
}

// cut returns the next bytes of the body, at most limit.
func (o *offer) cut(limit int) []byte {
	for o.skip == len(o.pieces[0]) {
		o.pieces, o.skip = o.pieces[1:], 0
	}

	part := o.pieces[0][o.skip:]
	part = part[:min(len(part), limit)]
	o.skip += len(part)
	o.size -= int64(len(part))

	return part
}
