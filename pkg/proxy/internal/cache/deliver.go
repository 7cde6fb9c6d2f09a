package cache

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/rules"
	"mse/pkg/proxy/internal/semantics"
)

// deliver fits the reply to the request, and sends it.
func (x *exchange) deliver() error {
	if x.responder == nil {
		return nil
	}

	r := &x.reply
	defer r.stored.close()

	if r.traits.Has(meta.ESI) {
		return x.deliverPage()
	}

	if r.traits.Has(meta.Gzipped) && x.chooseCoding() {
		plain := &unpacker{packed: &bodyReader{ctx: x.ctx, body: r.body}}
		defer plain.release()

		unpacked := newStream(plain)
		defer unpacked.close()

		r.body = unpacked
	}

	if !r.whole || r.status >= http.StatusMultipleChoices {
		return x.send(0, r.size)
	}

	switch semantics.EvaluateConditions(x.request.Header, r.header) {
	case http.StatusNotModified:
		r.status = http.StatusNotModified
		return x.send(0, 0)
	case http.StatusPreconditionFailed:
		return x.refuse(http.StatusPreconditionFailed)
	}

	return x.deliverRanges()
}

// chooseCoding makes the header that of the coding which the client is sent,
// and reports whether the body must be unpacked for it.
func (x *exchange) chooseCoding() (unpack bool) {
	r := &x.reply
	packed := r.traits.Has(meta.Packed)

	// Our own packing may differ from one fetch to the next, so ranges are of the original.
	unpack = !semantics.AcceptsGzip(x.request.Header) || packed && x.request.Header.Has("Range")

	r.varyByCoding()

	if unpack {
		r.size = r.traits.PlainSize
		r.header.Delete("Content-Encoding")
	} else if packed {
		r.header.Add("Content-Encoding", "gzip")
	}

	// These are not the bytes that the origin sent.
	if unpack != packed {
		r.header.Delete("Accept-Ranges")
		semantics.DeleteDigests(&r.header)

		if tag := r.header.Get("ETag"); tag != "" && !strings.HasPrefix(tag, semantics.WeakPrefix) {
			r.header.Set("ETag", x.rules.Text.Join(semantics.WeakPrefix, tag))
		}
	}

	return unpack
}

func (r *reply) varyByCoding() {
	if !r.header.Lists("Vary", "Accept-Encoding") {
		r.header.Add("Vary", "Accept-Encoding")
	}
}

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
		return x.recover(err)
	default:
		x.warn("cannot read a body", err)
		return x.fail(err)
	}
}

// begin completes the header, applies the deliver rules and begins the
// response. If it reports false, it has sent another in its place.
func (x *exchange) begin(length int64) (bool, error) {
	r := &x.reply

	if r.age != noAge {
		r.header.Add("Age", x.rules.Text.Number(int64(r.age/time.Second)))
	}

	r.header.Delete("Surrogate-Control")
	r.header.Add("Via", "1.1 "+semantics.DeviceToken)
	r.header.Add("Cache-Status", r.cacheStatus)

	if len(x.policy.Rules.Deliver) > 0 {
		x.rules.Response = rules.Response{Status: r.status, Header: &r.header, Size: length, Outcome: x.outcome.String()}
		if r.stored.object != nil {
			x.rules.Response.Object = r.stored.object
		}

		if err := x.apply(x.policy.Rules.Deliver); err != nil || x.rules.Decision.Synthetic != nil {
			return false, x.replaceDelivery(err)
		}
	}

	if r.status == http.StatusNotModified {
		semantics.DeleteRepresentation(&r.header)
	}

	x.fields = r.header
	x.sentStatus = r.status
	x.responder.Begin(r.status, r.header, length)

	return true, nil
}

// sendBody sends the pieces in hand, which start at offset, and then the rest up to end.
func (x *exchange) sendBody(offset, end int64) error {
	for {
		size := sizeOf(x.pieces)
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

		if x.sentBytes += size; offset == end {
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

// Write sends bytes of the body.
func (x *exchange) Write(data []byte) (int, error) {
	x.pieces = append(x.pieces[:0], data)
	if err := x.responder.Send(x.pieces); err != nil {
		return 0, err
	}

	x.sentBytes += int64(len(data))

	return len(data), nil
}
