package engine

import (
	"context"
	"io"
)

// Reader reads the body from offset up to end, as Pieces does. It is also an
// io.WriterTo. Only one reader of an Object may be used at a time.
func (o *Object) Reader(ctx context.Context, offset, end int64) io.Reader {
	return &reader{object: o, ctx: ctx, offset: offset, end: end}
}

type reader struct {
	object      *Object
	ctx         context.Context
	offset, end int64
	pieces      [][]byte
	next        int // the first piece that has not been read
}

// piece returns the next unread piece, and calls Pieces when none is left.
func (r *reader) piece() (_ []byte, err error) {
	if r.next == len(r.pieces) {
		r.next = 0
		if r.pieces, err = r.object.Pieces(r.ctx, r.pieces[:0], r.offset, r.end); err != nil {
			return nil, err
		}
	}

	return r.pieces[r.next], nil
}

func (r *reader) advance(count int) {
	r.offset += int64(count)
	r.pieces[r.next] = r.pieces[r.next][count:]

	if len(r.pieces[r.next]) == 0 {
		r.next++
	}
}

func (r *reader) Read(into []byte) (int, error) {
	piece, err := r.piece()
	if err != nil {
		return 0, err
	}

	count := copy(into, piece)
	r.advance(count)

	return count, nil
}

func (r *reader) WriteTo(to io.Writer) (total int64, err error) {
	for {
		piece, err := r.piece()
		if err == io.EOF {
			return total, nil
		}

		if err != nil {
			return total, err
		}

		count, err := to.Write(piece)
		r.advance(count)
		total += int64(count)

		if err != nil {
			return total, err
		}
	}
}
