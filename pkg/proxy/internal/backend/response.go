package backend

import (
	"io"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// smallBody is the most that is worth looking for in the kernel's buffer.
const smallBody = 256 << 10

// Response is a backend's answer, and the reader of its body. Its header has a
// Date, and no field that concerns the connection or the body's length.
type Response struct {
	semantics.Response
	Length  int64  // of the body, or of that which a GET would have had
	Backend string // the id of the server

	link     *link
	slots    chan struct{}
	upload   *upload
	unwatch  func() bool
	reusable bool

	memory     budget.Claim // for the connection and buffers
	headMemory budget.Claim // for the largest head so far, if that was large

	remaining int64     // UnknownLength until such a body has ended
	chunks    io.Reader // nil unless the body is chunked
}

// Read returns io.EOF only at the true end of the body.
func (r *Response) Read(into []byte) (n int, err error) {
	switch {
	case r.remaining == 0:
		return 0, io.EOF
	case r.chunks != nil:
		if n, err = r.chunks.Read(into); err == io.EOF {
			if err = skipTrailer(r.link.reader); err == nil {
				r.remaining, err = 0, io.EOF
			}
		}
	case r.remaining == message.UnknownLength:
		if n, err = r.link.reader.Read(into); err == io.EOF {
			r.remaining = 0
		}
	default:
		n, err = r.link.reader.Read(into[:min(int64(len(into)), r.remaining)])
		r.remaining -= int64(n)

		if r.remaining == 0 {
			err = io.EOF
		} else if err == io.EOF {
			err = io.ErrUnexpectedEOF
		}
	}

	return n, err
}

// HasArrived reports whether the whole of a small body can be read without waiting.
func (r *Response) HasArrived() bool {
	if r.remaining == message.UnknownLength || r.remaining > smallBody {
		return false
	}

	missing := int(r.remaining) - r.link.reader.Buffered()

	return missing <= 0 || r.link.waiting() >= missing
}

// HasBegun reports whether some of the body has arrived.
func (r *Response) HasBegun() bool {
	return r.remaining == 0 || r.link.reader.Buffered() > 0
}

// Close returns the connection to its pool, if the body was read or has arrived.
func (r *Response) Close() {
	defer r.freeSlot()

	r.memory.Release()
	r.headMemory.Release()

	if r.link == nil {
		return
	}

	if r.HasArrived() {
		r.link.reader.Discard(int(r.remaining))
		r.remaining = 0
	}

	r.reusable = r.reusable && r.remaining == 0 && r.link.reader.Buffered() == 0
	r.release()
}

// release lets go of the connection, and returns how the upload went.
func (r *Response) release() (err error) {
	if r.upload != nil {
		err = r.upload.finish(r.link)
		r.reusable = r.reusable && !r.upload.requests.found
	}

	if r.unwatch() && r.reusable && err == nil {
		r.link.server.pool.put(r.link)
	} else {
		r.link.close()
	}

	r.link = nil

	return err
}

func (r *Response) freeSlot() {
	if r.slots != nil {
		<-r.slots
		r.slots = nil
	}
}
