package delivery

import (
	"context"
	"io"
	"net"

	"mse/pkg/proxy/internal/message"
)

// Body is where a reply's bytes come from. An engine.Object is one.
type Body interface {
	// Pieces appends at least one byte from offset and not past end, or returns an error,
	// which is io.EOF at the end of the body. An end of message.UnknownLength means the
	// whole rest. The pieces are valid until the next call.
	Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error)
}

// Text is a body that is all in memory.
type Text string

// Pieces makes Text a Body.
func (t Text) Pieces(_ context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if end == message.UnknownLength {
		end = int64(len(t))
	}

	if offset >= end {
		return into, io.EOF
	}

	return append(into, message.Bytes(string(t[offset:end]))), nil
}

// Stream is a body that can be read once, forwards. It skips to a later offset by reading.
type Stream struct {
	Source   io.Reader
	Position int64 // the offset of the next byte from Source

	buffer *message.Buffer
	err    error // what came with the last bytes from Source
}

// Pieces makes a Stream a Body.
func (s *Stream) Pieces(_ context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if s.buffer == nil {
		s.buffer = message.NewBuffer()
	}

	for s.err == nil {
		wanted, skipping := int64(len(s.buffer)), s.Position < offset
		if skipping {
			wanted = min(wanted, offset-s.Position)
		} else if end != message.UnknownLength {
			wanted = min(wanted, end-s.Position)
		}

		var n int
		n, s.err = s.Source.Read(s.buffer[:wanted])
		s.Position += int64(n)

		if n > 0 && !skipping {
			return append(into, s.buffer[:n]), nil
		}
	}

	return into, s.err
}

// Release returns the stream's buffer, and leaves the zero Stream. It does not close Source.
func (s *Stream) Release() {
	if s.buffer != nil {
		s.buffer.Release()
	}

	*s = Stream{}
}

// NewReader returns a reader of a whole body.
func NewReader(ctx context.Context, body Body) io.Reader {
	return &bodyReader{ctx: ctx, body: body}
}

type bodyReader struct {
	ctx    context.Context
	body   Body
	offset int64
	pieces [][]byte
	unread net.Buffers // the rest of pieces
}

func (r *bodyReader) Read(into []byte) (int, error) {
	if len(r.unread) == 0 {
		var err error
		if r.pieces, err = r.body.Pieces(r.ctx, r.pieces[:0], r.offset, message.UnknownLength); err != nil {
			return 0, err
		}

		r.unread = r.pieces
	}

	// Its only error marks the end of these pieces, not of the body.
	n, _ := r.unread.Read(into)
	r.offset += int64(n)

	return n, nil
}
