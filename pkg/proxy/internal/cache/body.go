package cache

import (
	"context"
	"io"
	"net"

	"mse/pkg/proxy/internal/message"
)

// body is where a reply's bytes come from. Pieces is engine.Object's: it appends
// at least one byte from offset and not past end, or returns an error, which is
// io.EOF at the end. An end of message.UnknownLength is that of the body.
type body interface {
	Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error)
}

// textBody is a body that is at hand.
type textBody string

func (t textBody) Pieces(_ context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if end == message.UnknownLength {
		end = int64(len(t))
	}

	if offset >= end {
		return into, io.EOF
	}

	return append(into, message.Bytes(string(t[offset:end]))), nil
}

// stream is a body that can be read once, forwards.
type stream struct {
	reader   io.Reader
	position int64
	buffer   *message.Buffer
	err      error // that came with the last bytes
}

func newStream(reader io.Reader) *stream {
	return &stream{reader: reader, buffer: message.NewBuffer()}
}

func (s *stream) close() {
	s.buffer.Release()
}

func (s *stream) Pieces(_ context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	for s.err == nil {
		wanted, skipping := int64(len(s.buffer)), s.position < offset
		if skipping {
			wanted = min(wanted, offset-s.position)
		} else if end != message.UnknownLength {
			wanted = min(wanted, end-s.position)
		}

		var n int
		n, s.err = s.reader.Read(s.buffer[:wanted])
		s.position += int64(n)

		if n > 0 && !skipping {
			return append(into, s.buffer[:n]), nil
		}
	}

	return into, s.err
}

// bodyReader reads a whole body.
type bodyReader struct {
	ctx     context.Context
	body    body
	offset  int64
	pieces  [][]byte
	pending net.Buffers
}

func (r *bodyReader) Read(into []byte) (int, error) {
	if len(r.pending) == 0 {
		var err error
		if r.pieces, err = r.body.Pieces(r.ctx, r.pieces[:0], r.offset, message.UnknownLength); err != nil {
			return 0, err
		}

		r.pending = r.pieces
	}

	// The only error is for the end of these pieces.
	n, _ := r.pending.Read(into)
	r.offset += int64(n)

	return n, nil
}
