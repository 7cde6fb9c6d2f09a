package reserve

import (
	"cmp"
	"errors"
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// Neighbouring extents that are moved are read in one request, up to this length.
const maxMoveRead = 512 << 10

// clear moves the hot extents, hottest first, while the move budget lasts, and evicts the
// objects of the cold extents. A hot extent that cannot be moved stays, unless evictHot is set.
// A hot parent is moved even without budget: it is small, and its slices depend on it.
func (c *Cleaner) clear(extents []store.LiveExtent, evictHot bool) {
	slices.SortFunc(extents, func(a, b store.LiveExtent) int { return cmp.Compare(b.Rank, a.Rank) })

	coldRank := c.store.Config.LRUPainted

	var toMove, rest []store.LiveExtent

	budget := c.moveBudget
	for _, live := range extents {
		if length := float64(live.Extent.Length); live.Rank > coldRank && (length <= budget || live.Parent) {
			toMove = append(toMove, live)
			budget -= length
		} else {
			rest = append(rest, live)
		}
	}

	var victims []book.Ref

	for _, live := range append(rest, c.move(toMove)...) {
		if live.Rank <= coldRank || evictHot {
			victims = append(victims, book.Owner(live))
		}
	}

	c.evict(victims)
}

func (c *Cleaner) evict(victims []book.Ref) {
	if c.demote != nil {
		c.demote(victims)
	}

	for _, victim := range victims {
		if c.book.Evict(victim) {
			c.store.Counters.Pruned.Add(1)
		}
	}
}

func (c *Cleaner) move(extents []store.LiveExtent) []store.LiveExtent {
	moved, unmoved := Move(c.book, c.store, extents)
	c.moveBudget -= float64(moved)
	c.gain -= moved

	return unmoved
}

// Move copies extents to free runs of their store. It returns the bytes that it moved, and
// the extents that found no room. Checksums are copied unchanged, so a move never hides damage.
// An object that lies on a bad sector is dropped.
//
// Only the goroutine that remaps the store may call Move. Space is reused only after a remap,
// so the extents need no holds while they are read.
func Move(owner *book.Book, device *store.Store, extents []store.LiveExtent) (moved int64, unmoved []store.LiveExtent) {
	slices.SortFunc(extents, func(a, b store.LiveExtent) int { return cmp.Compare(a.Extent.Offset, b.Extent.Offset) })

	for len(extents) > 0 {
		span, count := extents[0].Extent, 1
		for ; count < len(extents) && extents[count].Extent.End()-span.Offset <= maxMoveRead; count++ {
			span.Length = extents[count].Extent.End() - span.Offset
		}

		bytes, left := moveSpan(owner, device, span, extents[:count])
		moved, unmoved = moved+bytes, append(unmoved, left...)
		extents = extents[count:]
	}

	device.Counters.BytesMoved.Add(moved)

	return moved, unmoved
}

// moveSpan moves extents that all lie in span, with one read.
func moveSpan(owner *book.Book, device *store.Store, span format.Extent, extents []store.LiveExtent) (moved int64, unmoved []store.LiveExtent) {
	buffer, err := device.Read(span)
	if errors.Is(err, salvage.ErrUnreadable) {
		return moveSingly(owner, device, extents)
	}

	if err != nil {
		return 0, nil
	}
	defer buffer.Release()

	for _, live := range extents {
		to, err := device.AppendMoved(buffer.Bytes[live.Extent.Offset-span.Offset:][:live.Extent.Length])
		if err != nil {
			unmoved = append(unmoved, live)

			continue
		}

		owner.Move(live, to, device)
		device.Release(to)
		moved += to.Length
	}

	return moved, unmoved
}

// moveSingly moves extents one by one after their common read met a bad sector, so that
// only the objects on that sector are dropped.
func moveSingly(owner *book.Book, device *store.Store, extents []store.LiveExtent) (moved int64, unmoved []store.LiveExtent) {
	if len(extents) == 1 {
		owner.Remove(book.Owner(extents[0]))

		return 0, nil
	}

	for index, live := range extents {
		bytes, left := moveSpan(owner, device, live.Extent, extents[index:index+1])
		moved, unmoved = moved+bytes, append(unmoved, left...)
	}

	return moved, unmoved
}
