package delivery

import (
	"context"
	"io"
	"net/http"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// Refusal is the error of a request whose conditions or ranges call for an error status.
type Refusal struct {
	Status int
	Header message.Header
}

func (r Refusal) Error() string { return http.StatusText(r.Status) }

// BodyError is the failure of a body after the head has been sent.
type BodyError struct {
	Err error
}

func (e BodyError) Error() string { return e.Err.Error() }
func (e BodyError) Unwrap() error { return e.Err }

// Sender sends one reply at a time: Prepare, Send, Release. It keeps its
// memory from one reply to the next, so that a hit allocates nothing.
type Sender struct {
	plan

	pieces [][]byte // read from the body, and not yet sent
	ranges []semantics.Range
}

// plan is the part of a Sender that concerns one reply.
type plan struct {
	ctx       context.Context
	request   *message.Request
	reply     *Reply
	text      *message.Arena
	responder message.Responder

	offset, end int64      // the part of the body to send
	multipart   *multipart // not nil if several parts are sent instead
	unpacking   *unpacking // not nil if the body is unpacked for the client
	unstable    bool       // the bytes may differ from one fetch to the next, so they have no ranges

	sent int64
}

// Prepare gives the reply the status, header and length that the client is to get.
// It also reads the first piece of the body, so that a fault there can still be answered
// properly. Its errors are a Refusal, budget.ErrExhausted and the errors of the body.
func (s *Sender) Prepare(ctx context.Context, request *message.Request, reply *Reply, text *message.Arena) error {
	s.ctx, s.request, s.reply, s.text = ctx, request, reply, text
	s.pieces = s.pieces[:0]

	if reply.Generator != nil {
		reply.Length = message.UnknownLength
		return nil
	}

	if reply.Traits.Has(meta.Gzipped) {
		if err := s.chooseCoding(); err != nil {
			return err
		}
	}

	s.end, reply.Length = reply.Size, reply.Size

	if reply.Whole && reply.Status < http.StatusMultipleChoices {
		if err := s.applyConditions(); err != nil {
			return err
		}
	}

	return s.readFirstPiece()
}

func (s *Sender) applyConditions() error {
	switch semantics.EvaluateConditions(s.request.Header, s.reply.Header) {
	case http.StatusNotModified:
		s.reply.Status, s.reply.Length = http.StatusNotModified, 0
		return nil
	case http.StatusPreconditionFailed:
		return Refusal{Status: http.StatusPreconditionFailed}
	default:
		return s.applyRanges()
	}
}

func (s *Sender) hasBody() bool {
	return s.request.Method != http.MethodHead && message.AllowsBody(s.reply.Status)
}

func (s *Sender) readFirstPiece() error {
	if !s.hasBody() {
		s.end = s.offset
	}

	if s.offset == s.end || s.reply.Pending {
		return nil
	}

	err := s.read(s.offset, s.end)
	if err == io.EOF {
		s.reply.Length, s.end = 0, s.offset
		return nil
	}

	return err
}

// read returns io.EOF only for a body of unknown length.
func (s *Sender) read(offset, end int64) (err error) {
	s.pieces, err = s.reply.Body.Pieces(s.ctx, s.pieces[:0], offset, end)
	if err == io.EOF && end != message.UnknownLength {
		return io.ErrUnexpectedEOF
	}

	return err
}

// Send sends the prepared reply, and returns how many bytes of body left.
// After an error, which may be a BodyError, the response is incomplete.
func (s *Sender) Send(responder message.Responder) (sent int64, err error) {
	reply := s.reply
	if reply.Status == http.StatusNotModified {
		semantics.DeleteRepresentation(&reply.Header)
	}

	s.responder = responder
	responder.Begin(reply.Status, reply.Header, reply.Length)

	switch {
	case reply.Generator != nil && s.hasBody():
		err = reply.Generator.Generate(output{s})
	case s.multipart != nil:
		err = s.sendParts()
	default:
		err = s.sendRange(s.offset, s.end)
	}

	return s.sent, err
}

// sendRange sends the pieces that have been read, which start at offset, and then the rest up to end.
func (s *Sender) sendRange(offset, end int64) error {
	for {
		size := message.SizeOf(s.pieces)
		if err := s.responder.Send(s.pieces); err != nil {
			return err
		}

		s.pieces = s.pieces[:0]
		s.sent += size

		if offset += size; offset == end {
			return nil
		}

		if err := s.read(offset, end); err == io.EOF {
			return nil
		} else if err != nil {
			return BodyError{err}
		}
	}
}

// Release ends the use of the reply.
func (s *Sender) Release() {
	if s.unpacking != nil {
		s.unpacking.release()
	}

	s.plan = plan{}
}

// output takes the bytes of a body that is put together as it is sent.
type output struct {
	sender *Sender
}

func (o output) Write(data []byte) (int, error) {
	s := o.sender

	// The slice's spare room carries the data, so pieces that wait to be sent stay as they are.
	waiting := len(s.pieces)
	s.pieces = append(s.pieces, data)
	err := s.responder.Send(s.pieces[waiting:])
	s.pieces = s.pieces[:waiting]

	if err != nil {
		return 0, err
	}

	s.sent += int64(len(data))

	return len(data), nil
}
