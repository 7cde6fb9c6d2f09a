package relay

import (
	"context"
	"errors"
	"io"
)

// Body is a delivery.Body that reads a stored body from the cache of the process that serves now.
// It follows the cache through further restarts.
type Body struct {
	client *Client
	query  BodyQuery // its Offset is the offset of the first byte of unread

	link   *link // nil until the first read, and after a move
	hangUp func()
	unread []byte
}

// NewBody returns a body that connects at its first read.
func (c *Client) NewBody(query BodyQuery) *Body {
	return &Body{client: c, query: query}
}

// Pieces appends the next bytes from offset and not past end. A negative end means the whole rest.
func (b *Body) Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if end >= 0 && offset >= end {
		return into, io.EOF
	}

	if offset != b.query.Offset {
		b.Close()
		b.query.Offset = offset
	}

	for len(b.unread) == 0 {
		if err := b.fill(ctx); err != nil {
			b.Close()

			return into, err
		}
	}

	piece := b.unread
	if end >= 0 {
		piece = piece[:min(int64(len(piece)), end-offset)]
	}

	b.unread = b.unread[len(piece):]
	b.query.Offset += int64(len(piece))

	return append(into, piece), nil
}

// fill receives one frame.
func (b *Body) fill(ctx context.Context) (err error) {
	if b.link == nil {
		if b.link, b.hangUp, err = b.client.open(ctx, call{Body: &b.query}); err != nil {
			return err
		}
	}

	received, err := b.link.receive()

	switch {
	case err != nil:
		return err
	case received.Kind == dataFrame:
		b.unread = received.Data
	case received.Kind == movedFrame:
		b.Close()
	case received.Kind == endFrame:
		return io.EOF
	default:
		return errors.New(received.Error)
	}

	return nil
}

// Close ends the present call. A later read makes a new one.
func (b *Body) Close() {
	if b.link != nil {
		b.hangUp()
	}

	b.link, b.unread = nil, nil
}
