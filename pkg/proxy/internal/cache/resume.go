package cache

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// storedBody reads an object. If that turns out damaged once the head has
// left, the rest comes from the origin, provided that it is provably the same.
type storedBody struct {
	exchange *exchange
	object   *engine.Object

	origin *backend.Response // nil until there is damage
	rest   *stream
}

func (b *storedBody) Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if b.rest == nil {
		pieces, err := b.object.Pieces(ctx, into, offset, end)
		if err == nil || b.exchange.sentStatus == 0 || !errors.Is(err, engine.ErrDamaged) {
			return pieces, err
		}
	}

	// A later range may lie anywhere.
	if b.rest == nil || b.rest.position != offset {
		b.close()

		if err := b.resume(ctx, offset); err != nil {
			return into, fmt.Errorf("%w, and the origin cannot replace the rest: %w", engine.ErrDamaged, err)
		}
	}

	return b.rest.Pieces(ctx, into, offset, end)
}

func (b *storedBody) resume(ctx context.Context, offset int64) error {
	x, size := b.exchange, b.object.Size()
	traits, stored, _ := meta.Decode(b.object.Meta(), nil)

	validator := semantics.StrongValidator(stored)
	if validator == "" || traits.Has(meta.Packed) || b.object.Status() != http.StatusOK {
		return errors.New("it has no strong validator")
	}

	request := x.outboundForWhole()
	request.Inform = nil
	request.Header.Add("Range", fmt.Sprintf("bytes=%d-", offset))
	request.Header.Add("If-Range", validator)

	response, err := x.ask(ctx, request)
	if err != nil {
		return err
	}

	b.origin, b.rest = response, newStream(response)

	// An origin without ranges sends the whole, of which the start is skipped.
	wanted := semantics.Range{Start: offset, End: size}.ContentRange(new(message.Arena), size)
	if response.Status == http.StatusPartialContent && strings.EqualFold(response.Header.Get("Content-Range"), wanted) {
		b.rest.position = offset
	} else if response.Status != http.StatusOK || response.Length != size {
		return fmt.Errorf("it answered %d with another length", response.Status)
	}

	if semantics.StrongValidator(response.Header) != validator ||
		response.Header.Get("Content-Encoding") != stored.Get("Content-Encoding") {
		return errors.New("it has changed")
	}

	x.cache.counters.Resumed.Add(1)

	return nil
}

func (b *storedBody) close() {
	if b.rest != nil {
		b.origin.Close()
		b.rest.close()
		b.origin, b.rest = nil, nil
	}
}
