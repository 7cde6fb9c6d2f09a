package reserve

import (
	"context"
	"errors"
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/store"
)

// MoveBelow moves every extent that reaches past limit to below it, so that the store can shrink.
// It reports whether all of them found room. Nothing else may use the store meanwhile.
func (c *Cleaner) MoveBelow(ctx context.Context, limit int64) (bool, error) {
	done, err := c.moveInto(ctx, 0, limit, limit, c.store.Size)

	// If the holes below the limit were too small, empty each lower segment in turn and pack it again.
	for segment := 0; !done && err == nil && c.store.Bounds(segment).Offset < limit; segment++ {
		bounds := c.store.Bounds(segment)
		end := min(bounds.End(), limit)

		if _, err = c.moveInto(ctx, end, c.store.Size, bounds.Offset, end); err == nil {
			done, err = c.moveInto(ctx, 0, end, limit, c.store.Size)
		}
	}

	return done, err
}

// moveInto durably moves the extents that overlap the range from fromStart to fromEnd into the
// range from toStart to toEnd. It reports whether all of them found room.
func (c *Cleaner) moveInto(ctx context.Context, toStart, toEnd, fromStart, fromEnd int64) (all bool, err error) {
	c.store.CloseWarmRun()
	c.store.RestrictTo(toStart, toEnd)

	for segment := range c.store.Segments() {
		if bounds := c.store.Bounds(segment); bounds.End() > toStart && bounds.Offset < toEnd {
			c.remap(segment, 0)
		}
	}

	all = true

	for segment := range c.store.Segments() {
		if bounds := c.store.Bounds(segment); bounds.End() <= fromStart || bounds.Offset >= fromEnd {
			continue
		}

		toMove := slices.DeleteFunc(c.remap(segment, 0).Live, func(live store.LiveExtent) bool {
			return live.Extent.End() <= fromStart || live.Extent.Offset >= fromEnd
		})
		all = len(c.move(toMove)) == 0 && all

		if err := errors.Join(ctx.Err(), c.book.Sync(), c.store.Err()); err != nil {
			return false, err
		}
	}

	return all, nil
}

// EvictDownTo evicts the coldest objects until no more than that many bytes are in use.
func (c *Cleaner) EvictDownTo(bytes int64) error {
	// A sample ranks only roughly, so each pass evicts only a part of the excess and samples again.
	const (
		partOfExcess = 0.7
		leastShare   = 0.002
	)

	for c.store.Used() > bytes {
		painter, _ := c.sampleStore()
		share := max(partOfExcess*(1-float64(bytes)/float64(c.store.Used())), leastShare)

		for segment := range c.store.Segments() {
			for _, live := range c.remap(segment, 0).Live {
				if rank(painter, live) < share && c.store.Used() > bytes {
					c.book.Evict(book.Owner(live))
				}
			}
		}

		if err := c.book.Sync(); err != nil {
			return err
		}
	}

	return nil
}
