package cache

import (
	"errors"
	"io"
	"net/http"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
)

// send sends the head, and the body from offset to end.
func (x *exchange) send(offset, end int64) error {
	r := &x.reply

	length := end - offset
	if x.request.Method == http.MethodHead || !message.AllowsBody(r.status) {
		end = offset
	}

	// The first piece comes before the head, so that a fault can still be mended.
	// An event stream must not wait for its first event, though.
	x.pieces = x.pieces[:0]
	if offset != end && (r.origin == nil || r.origin.HasBegun()) {
		if err := x.readPieces(offset, end); err == io.EOF {
			length, end = 0, offset
		} else if err != nil {
			return x.failBeforeHead(err)
		}
	}

	if begun, err := x.begin(length); !begun {
		return err
	}

	return x.sendBody(offset, end)
}

// readPieces returns io.EOF only for a body of unknown length.
func (x *exchange) readPieces(offset, end int64) (err error) {
	x.pieces, err = x.reply.body.Pieces(x.ctx, x.pieces[:0], offset, end)
	if err == io.EOF && end != message.UnknownLength {
		return io.ErrUnexpectedEOF
	}

	return err
}

func (x *exchange) failBeforeHead(err error) error {
	switch {
	case x.ctx.Err() != nil:
		return err
	case errors.Is(err, engine.ErrDamaged):
		return errAgain
	case errors.Is(err, engine.ErrAborted):
		return x.fallBack(err)
	default:
		x.warn("cannot read a body", err)
		return x.fail(err)
	}
}

// sendBody sends the pieces in hand, which start at offset, and then the rest up to end.
func (x *exchange) sendBody(offset, end int64) error {
	for {
		size := message.SizeOf(x.pieces)
		offset += size

		// Whoever has the whole object finds it in the cache.
		if settled := x.reply.settled; settled != nil && size > 0 && offset == x.reply.size {
			select {
			case <-settled:
			case <-x.ctx.Done():
			}
		}

		if err := x.responder.Send(x.pieces); err != nil {
			return err
		}

		x.sentBytes += size
		if offset == end {
			return nil
		}

		if err := x.readPieces(offset, end); err == io.EOF {
			return nil
		} else if err != nil {
			return x.cut(err)
		}
	}
}

// cut gives up a response whose head has left.
func (x *exchange) cut(err error) error {
	if x.ctx.Err() == nil {
		x.cache.counters.Cut.Add(1)
		x.warn("response cut off", err)
	}

	return err
}

// Write sends bytes of a body that the exchange puts together itself.
func (x *exchange) Write(data []byte) (int, error) {
	x.pieces = append(x.pieces[:0], data)
	if err := x.responder.Send(x.pieces); err != nil {
		return 0, err
	}

	x.sentBytes += int64(len(data))

	return len(data), nil
}
