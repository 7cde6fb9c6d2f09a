package engine

import (
	"context"
	"io"

	"mse/pkg/engine/internal/buffer"
)

// streamPieces is Pieces for a reader that came from Writer.Open.
func (o *Object) streamPieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	s := o.stream
	if size := s.head.Description.Size; size >= 0 {
		end = min(end, size)
	}

	if offset < 0 || offset >= end {
		return into, io.EOF
	}

	s.mu.Lock()

	o.position, s.read = offset, true
	if s.passing {
		s.wake()
	}

	if err := o.awaitByte(ctx, offset); err != nil {
		s.mu.Unlock()

		return into, err
	}

	if offset >= s.stored {
		defer s.mu.Unlock()

		return o.piecesInMemory(into, offset, min(end, s.written))
	}

	body := s.head.Description
	body.Size, o.chunks, o.location = s.stored, s.chunks, s.location
	s.mu.Unlock()

	end = min(end, body.Size)
	first, last := o.pageRange(offset, end)

	if err := o.storedPages(&body, first, last); err != nil {
		return into, err
	}

	return o.appendBatch(into, offset, end), nil
}

// awaitByte waits, with the stream's lock, until the byte at offset has been written.
func (o *Object) awaitByte(ctx context.Context, offset int64) error {
	s := o.stream

	for offset >= s.written {
		switch s.state {
		case aborted:
			return ErrAborted
		case complete:
			return io.EOF
		}

		if err := s.await(ctx); err != nil {
			return err
		}
	}

	return nil
}

func (o *Object) piecesInMemory(into [][]byte, offset, end int64) ([][]byte, error) {
	s := o.stream

	if offset < s.pagesStart {
		return into, ErrAborted
	}

	if offset < s.tailStart {
		end = min(end, s.tailStart)
		first, last := o.pageRange(offset, end)
		base := s.pagesStart / s.head.Description.PageSize
		o.pinPages(s.pages[first-base : last-base])

		return o.appendBatch(into, offset, end), nil
	}

	piece := s.tail.Bytes[offset-s.tailStart : end-s.tailStart]

	if !s.tailStays {
		o.scratch.Release()
		o.scratch = buffer.Get(len(piece))
		piece = o.scratch.Bytes[:copy(o.scratch.Bytes, piece)]
	}

	return append(into, piece), nil
}
