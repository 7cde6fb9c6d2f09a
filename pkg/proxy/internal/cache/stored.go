package cache

import (
	"context"
	"errors"
	"fmt"
	"io"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/download"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/relay"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/slicer"
)

var errNoValidator = errors.New("it has no strong validator")

// storedBody is the delivery.Body of the object that a transaction has open. What the
// cache lacks of it comes from the origin, provided that it is provably the same body:
// the missing slices of a large object, and the rest of a whole one that turns out
// damaged after the head has been sent.
type storedBody struct {
	transaction *transaction
	fate        *collapse.Fate // nil unless a fill writes the object

	slices *slicer.Reader // nil for a whole object
	moved  *relay.Body    // nil until a restart has taken the object's store away

	origin *download.Body  // nil until there is damage
	rest   delivery.Stream // reads origin
}

// open begins the body of the transaction's object.
func (b *storedBody) open(t *transaction, fate *collapse.Fate) {
	*b = storedBody{transaction: t, fate: fate}

	if t.found.isSliced() {
		b.slices = t.cache.slicer.NewReader(t.found.slices(), b)
	}
}

func (b *storedBody) Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	if b.slices != nil {
		return b.slices.Pieces(ctx, into, offset, end)
	}

	if t := b.transaction; b.origin == nil {
		pieces, err := b.cachedPieces(ctx, into, offset, end)
		if b.fate != nil && b.hasEnded(offset, pieces[len(into):], err) {
			b.awaitFate(ctx)
		}

		if err == nil || t.sentStatus == 0 || !errors.Is(err, engine.ErrDamaged) {
			return pieces, err
		}
	}

	// A later range may lie anywhere.
	if b.origin == nil || b.rest.Position != offset {
		if err := b.replaceRest(ctx, offset); err != nil {
			return into, fmt.Errorf("%w, and the origin cannot replace the rest: %w", engine.ErrDamaged, err)
		}
	}

	return b.rest.Pieces(ctx, into, offset, end)
}

// hasEnded reports whether a read from an offset has reached the end of what the fill will write.
func (b *storedBody) hasEnded(offset int64, pieces [][]byte, err error) bool {
	if err != nil {
		return err == io.EOF
	}

	return offset+message.SizeOf(pieces) == b.transaction.found.object.Size()
}

// awaitFate holds the end of the body until the commit. So this client's next request is a hit, or else its log line says why not.
func (b *storedBody) awaitFate(ctx context.Context) {
	select {
	case <-b.fate.Sealed():
	case <-ctx.Done():
	}
}

func (b *storedBody) replaceRest(ctx context.Context, offset int64) error {
	b.close()

	source, err := b.Source()
	if err != nil {
		return err
	}

	if b.origin, err = source.Open(ctx, semantics.Range{Start: offset, End: message.UnknownLength}, nil); err != nil {
		return err
	}

	b.rest = delivery.Stream{Source: b.origin, Position: offset}
	b.transaction.cache.monitor.Resumed.Add(1)

	return nil
}

// Source makes a storedBody a slicer.Origin. The policy sees the request as it would for a miss.
func (b *storedBody) Source() (*download.Source, error) {
	var f fetch

	t := b.transaction
	f.begin(t.ctx, &t.query, policy.ForMiss, new(candidate), collapse.Unmarked)

	if f.version = t.found.version(); f.version.Validator == "" {
		return nil, errNoValidator
	}

	switch t.config.Policy.BackendFetch(&f.Fetch) {
	case policy.Next:
		return f.newSource(), nil
	case policy.Fail:
		return nil, t.cache.monitor.policyFailure(&t.Client)
	default:
		return nil, errAbandoned
	}
}

func (b *storedBody) close() {
	if b.slices != nil {
		b.slices.Close()
		b.slices = nil
	}

	if b.moved != nil {
		b.moved.Close()
		b.moved = nil
	}

	if b.origin != nil {
		b.origin.Close()
		b.rest.Release()
		b.origin = nil
	}
}
