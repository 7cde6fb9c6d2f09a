package backend

import (
	"context"
	"io"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// smallBody is the largest body that may have arrived whole in the kernel's receive buffer.
const smallBody = 256 << 10

// Response is a backend's response, and the reader of its body. Its header always has a Date, and has
// neither hop-by-hop fields nor Content-Length.
type Response struct {
	semantics.Response
	Length  int64  // of the body; after HEAD, the length that a GET would get
	Backend string // the id of the server
	Reason  string // the text after the status

	// OnBody, if the caller sets it, is told the length of each part of the body that is read from the backend.
	OnBody func(bytes int)

	conn     *conn
	slot     slot
	meter    meter
	upload   *upload
	unwatch  func() bool // detaches conn from the context; false if that has closed conn already
	reusable bool

	memory     budget.Claim // for the connection and buffers
	headMemory budget.Claim // for a head that is larger than usual

	remaining int64     // unread bytes of the body; if its length is unknown, UnknownLength until it ends
	chunks    io.Reader // nil unless the body is chunked

	plain *coding.Unpacker // nil unless the body is unpacked as it is read
	ahead []byte           // has been read ahead, and comes first
}

// Read returns io.EOF only at the true end of the body.
func (r *Response) Read(into []byte) (int, error) {
	switch {
	case len(r.ahead) > 0:
		n := copy(into, r.ahead)
		r.ahead = r.ahead[n:]

		return n, nil
	case r.plain != nil:
		return r.plain.Read(into)
	default:
		return r.readFramed(into)
	}
}

// readFramed reads the body as the backend sends it.
func (r *Response) readFramed(into []byte) (n int, err error) {
	switch {
	case r.remaining == 0:
		return 0, io.EOF
	case r.chunks != nil:
		if n, err = r.chunks.Read(into); err == io.EOF {
			if err = skipTrailer(r.conn.reader); err == nil {
				r.remaining, err = 0, io.EOF
			}
		}
	case r.remaining == message.UnknownLength:
		if n, err = r.conn.reader.Read(into); err == io.EOF {
			r.remaining = 0
		}
	default:
		n, err = r.conn.reader.Read(into[:min(int64(len(into)), r.remaining)])
		r.remaining -= int64(n)

		if r.remaining == 0 {
			err = io.EOF
		} else if err == io.EOF {
			err = io.ErrUnexpectedEOF
		}
	}

	r.countBody(n)

	return n, r.explain(err)
}

func (r *Response) countBody(bytes int) {
	if r.meter.responseBody(bytes); r.OnBody != nil && bytes > 0 {
		r.OnBody(bytes)
	}
}

// explain replaces the error of a connection that was closed to yield its slot.
func (r *Response) explain(err error) error {
	if err != nil && err != io.EOF && r.slot.yielded.Load() {
		return ErrUnwanted
	}

	return err
}

// EndWith makes the end of ctx end the body, in addition to the context of Fetch. It is for a response that
// turns out to serve one client only. Request.Unwanted is not called any more.
func (r *Response) EndWith(ctx context.Context) {
	r.slot.check.stop()

	if r.conn == nil || r.HasArrived() {
		return
	}

	unwatchFetch, unwatchClient := r.unwatch, context.AfterFunc(ctx, r.conn.close)

	r.unwatch = func() bool {
		fetchLives, clientLives := unwatchFetch(), unwatchClient()

		return fetchLives && clientLives
	}
}

// YieldWhen replaces Request.Unwanted, for a response that goes on to serve other clients than it was fetched for.
func (r *Response) YieldWhen(isUnwanted func() bool) {
	r.slot.check.stop()

	if r.conn != nil && r.slot.from != nil && !r.slot.yielded.Load() {
		r.slot.yieldWhenUnwanted(isUnwanted, r.conn)
	}
}

// HasArrived reports whether the whole of a small body can be read without waiting.
func (r *Response) HasArrived() bool {
	if r.remaining == message.UnknownLength || r.remaining > smallBody-int64(len(r.ahead)) || r.plain != nil {
		return false
	}

	if r.remaining == 0 {
		return true
	}

	missing := int(r.remaining) - r.conn.reader.Buffered()

	return missing <= 0 || r.conn.unreadBytes() >= missing
}

// HasBegun reports whether some of the body has arrived.
func (r *Response) HasBegun() bool {
	return r.remaining == 0 || len(r.ahead) > 0 || r.conn.reader.Buffered() > 0
}

// Close ends the fetch. The connection returns to its pool if the whole body was read or has arrived.
// Close may be called again.
func (r *Response) Close() {
	defer r.meter.stop()
	defer r.slot.release()

	r.memory.Release()
	r.headMemory.Release()
	r.ahead = nil

	if r.conn == nil {
		return
	}

	if r.HasArrived() {
		r.conn.reader.Discard(int(r.remaining))
		r.countBody(int(r.remaining))
		r.remaining = 0
	}

	r.reusable = r.reusable && r.remaining == 0 && r.conn.reader.Buffered() == 0
	r.release()
}

// release pools or closes the connection, and returns the upload's error, if any.
func (r *Response) release() (err error) {
	r.slot.check.stop()

	if r.upload != nil {
		err = r.upload.finish(r.conn)
		r.reusable = r.reusable && !r.upload.requests.found
	}

	if r.unwatch() && r.reusable && err == nil && !r.slot.yielded.Load() && !r.conn.server.record.isDrained() {
		r.conn.server.pool.put(r.conn)
	} else {
		r.conn.close()
	}

	r.conn = nil

	return err
}
