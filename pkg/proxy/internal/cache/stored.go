package cache

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// storedBody is the delivery.Body of an object. If the object turns out damaged after the head
// has been sent, the rest comes from the origin, provided that it is provably the same body.
type storedBody struct {
	transaction *transaction
	object      *engine.Object
	committed   <-chan struct{} // closed when the object's fill has ended; nil if it has none

	origin *backend.Response // nil until there is damage
	rest   delivery.Stream   // reads origin
}

func (b *storedBody) Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if b.origin == nil {
		pieces, err := b.object.Pieces(ctx, into, offset, end)
		if err == nil && b.committed != nil {
			b.awaitCommit(ctx, offset+message.SizeOf(pieces[len(into):]))
		}

		if err == nil || b.transaction.sentStatus == 0 || !errors.Is(err, engine.ErrDamaged) {
			return pieces, err
		}
	}

	// A later range may lie anywhere.
	if b.origin == nil || b.rest.Position != offset {
		b.close()

		if err := b.resume(ctx, offset); err != nil {
			return into, fmt.Errorf("%w, and the origin cannot replace the rest: %w", engine.ErrDamaged, err)
		}
	}

	return b.rest.Pieces(ctx, into, offset, end)
}

// awaitCommit holds the last bytes until the commit, so that this client's next request is a hit.
func (b *storedBody) awaitCommit(ctx context.Context, reached int64) {
	if reached == b.object.Size() {
		select {
		case <-b.committed:
		case <-ctx.Done():
		}
	}
}

func (b *storedBody) resume(ctx context.Context, offset int64) error {
	traits, stored, _ := meta.Decode(b.object.Meta(), nil)

	validator := semantics.StrongValidator(stored)
	if validator == "" || traits.Has(meta.Packed) || b.object.Status() != http.StatusOK {
		return errors.New("it has no strong validator")
	}

	var f fetch

	f.begin(ctx, &b.transaction.query, policy.ForMiss, new(candidate), collapse.Unmarked)
	f.ctx = ctx
	f.prepareForStoring()
	f.Request.Header.Add("Range", fmt.Sprintf("bytes=%d-", offset))
	f.Request.Header.Add("If-Range", validator)

	if err := f.send(); err != nil {
		return err
	}

	response, size := f.response, b.object.Size()
	b.origin, b.rest.Source = response, response

	// An origin without ranges sends the whole body, whose start is then skipped.
	wanted := semantics.Range{Start: offset, End: size}.ContentRange(new(message.Arena), size)
	if response.Status == http.StatusPartialContent && strings.EqualFold(response.Header.Get("Content-Range"), wanted) {
		b.rest.Position = offset
	} else if response.Status != http.StatusOK || response.Length != size {
		return fmt.Errorf("it answered %d with another length", response.Status)
	}

	if semantics.StrongValidator(response.Header) != validator ||
		response.Header.Get("Content-Encoding") != stored.Get("Content-Encoding") {
		return errors.New("it has changed")
	}

	f.cache.monitor.Resumed.Add(1)

	return nil
}

func (b *storedBody) close() {
	if b.origin != nil {
		b.origin.Close()
		b.rest.Release()
		b.origin = nil
	}
}
