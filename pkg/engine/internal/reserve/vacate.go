package reserve

import (
	"context"
	"errors"
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/store"
)

// Vacate moves every extent below an offset, so that the store can shrink to it. It
// reports whether all found room. Nobody else may use the store meanwhile.
func (c *Cleaner) Vacate(ctx context.Context, limit int64) (bool, error) {
	done, err := c.moveInto(ctx, 0, limit, limit, c.store.Size)

	// The holes are too small, so each lower segment in turn is emptied and packed anew.
	for segment := 0; !done && err == nil && c.store.Bounds(segment).Offset < limit; segment++ {
		bounds := c.store.Bounds(segment)
		end := min(bounds.End(), limit)

		if _, err = c.moveInto(ctx, end, c.store.Size, bounds.Offset, end); err == nil {
			done, err = c.moveInto(ctx, 0, end, limit, c.store.Size)
		}
	}

	return done, err
}

// moveInto moves the extents that reach into one stretch to another, durably, and
// reports whether all found room.
func (c *Cleaner) moveInto(ctx context.Context, toStart, toEnd, fromStart, fromEnd int64) (all bool, err error) {
	c.store.EndMoves()
	c.store.Confine(toStart, toEnd)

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

		movers := slices.DeleteFunc(c.remap(segment, 0).Occupants, func(occupant store.Occupant) bool {
			return occupant.Extent.End() <= fromStart || occupant.Extent.Offset >= fromEnd
		})
		all = len(c.move(movers)) == 0 && all

		if err := errors.Join(ctx.Err(), c.book.Sync(), c.store.Err()); err != nil {
			return false, err
		}
	}

	return all, nil
}

// Shed evicts the coldest objects until no more than that many bytes are in use.
func (c *Cleaner) Shed(bytes int64) error {
	// Each pass takes a part of the excess, since a sample ranks only roughly.
	const (
		partOfExcess = 0.7
		leastShare   = 0.002
	)

	for c.store.Used() > bytes {
		painter, _ := c.survey()
		share := max(partOfExcess*(1-float64(bytes)/float64(c.store.Used())), leastShare)

		for segment := range c.store.Segments() {
			for _, occupant := range c.remap(segment, 0).Occupants {
				if rank(painter, occupant) < share && c.store.Used() > bytes {
					c.book.Evict(book.Owner(occupant))
				}
			}
		}

		if err := c.book.Sync(); err != nil {
			return err
		}
	}

	return nil
}
