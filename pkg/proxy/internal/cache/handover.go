package cache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/relay"
)

// Divert gives the requests in progress about 0.2 s to finish. It counts polls and not time, so
// that a process that gets little CPU gives its requests longer.
const (
	settlePolls = 200
	settlePoll  = time.Millisecond
)

// diversion sends requests to the process that serves next, once this one is about to release its devices.
type diversion struct {
	successor *relay.Client // nil if the server cannot hand over

	active     atomic.Bool
	everActive atomic.Bool     // an open object may belong to a book that has been closed since
	local      counter.Striped // the requests that this process is answering itself
}

// enter reports whether this process is to answer a request. If so, the caller must call leave.
func (d *diversion) enter(stripe counter.Stripe) bool {
	// Count first, so that Divert sees every request that does not see Divert.
	if d.local.Add(stripe, 1); d.active.Load() {
		d.leave(stripe)

		return false
	}

	return true
}

func (d *diversion) leave(stripe counter.Stripe) { d.local.Add(stripe, -1) }

// SetSuccessor says how to reach the process that serves next. It must be called before the first request.
func (c *Cache) SetSuccessor(successor *relay.Client) {
	c.diversion.successor = successor
	c.Invalidator.Forward = func(invalidation relay.Invalidation) (int, error) { return successor.Invalidate(c.ctx, invalidation) }
}

// Divert sends all later requests to the successor. It gives the requests in progress a moment to
// finish, so that a hit among them stays a hit.
func (c *Cache) Divert() {
	d := &c.diversion
	d.everActive.Store(true)
	d.active.Store(true)

	for poll := 0; poll < settlePolls && d.local.Load() > 0; poll++ {
		time.Sleep(settlePoll)
	}
}

// EndDiversion answers requests here again.
func (c *Cache) EndDiversion() { c.diversion.active.Store(false) }

// Invalidate makes a Cache a relay.Cache.
func (c *Cache) Invalidate(invalidation relay.Invalidation) (int, error) {
	return c.Invalidator.Apply(invalidation)
}

// storedVariant is an engine.Varier that selects one known variant.
type storedVariant []byte

func (v storedVariant) AppendVariant(into, _ []byte) []byte { return append(into, v...) }

// SendBody sends the rest of a body that an earlier process had begun to send.
func (c *Cache) SendBody(ctx context.Context, query *relay.BodyQuery, send func([][]byte) error) error {
	err := c.sendBody(ctx, query, send)
	if c.diversion.active.Load() && (errors.Is(err, engine.ErrNotFound) || errors.Is(err, engine.ErrDamaged)) {
		return relay.ErrMoved
	}

	return err
}

func (c *Cache) sendBody(ctx context.Context, query *relay.BodyQuery, send func([][]byte) error) error {
	object, err := c.engine.Lookup(query.Key, storedVariant(query.Variant))
	if err != nil {
		return err
	}
	defer object.Close()

	if object.BodyID() != (engine.BodyID{Book: query.Book, Sequence: query.Sequence}) {
		return engine.ErrNotFound
	}

	var pieces [][]byte

	for offset := query.Offset; ; offset += message.SizeOf(pieces) {
		pieces, err = object.Pieces(ctx, pieces[:0], offset, message.UnknownLength)

		switch {
		case err == io.EOF:
			return nil
		case errors.Is(err, engine.ErrDamaged) && offset > query.Offset && c.diversion.everActive.Load():
			// A failed restart may have closed the store and opened it again. The next call finds out.
			return relay.ErrMoved
		case err != nil:
			return err
		}

		if err := send(pieces); err != nil {
			return err
		}
	}
}

// cachedPieces reads the open object. Once its store has been released, it reads the same body from
// the successor's cache. That costs the origin nothing, and works without a validator too.
func (b *storedBody) cachedPieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	t := b.transaction

	if b.moved == nil {
		object, d := t.found.object, &t.cache.diversion

		pieces, err := object.Pieces(ctx, into, offset, end)
		if err == nil || !d.everActive.Load() || !errors.Is(err, engine.ErrDamaged) || object.BodyID() == (engine.BodyID{}) {
			return pieces, err
		}

		t.WillWait()

		id := object.BodyID()
		b.moved = d.successor.NewBody(relay.BodyQuery{Key: object.Key(), Variant: object.Variant(), Book: id.Book, Sequence: id.Sequence})
	}

	pieces, err := b.moved.Pieces(ctx, into, offset, end)
	if err != nil && err != io.EOF && ctx.Err() == nil {
		err = fmt.Errorf("%w after a restart (%v)", engine.ErrDamaged, err)
	}

	return pieces, err
}
