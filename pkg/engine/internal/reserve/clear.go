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

// Neighbours that are moved are read together, up to this length.
const maxMoveRead = 512 << 10

// clear moves or evicts occupants as far as it may. When it is ruthless, it evicts
// even hot objects that it cannot move.
func (c *Cleaner) clear(occupants []store.Occupant, ruthless bool) {
	slices.SortFunc(occupants, func(a, b store.Occupant) int { return cmp.Compare(b.Rank, a.Rank) })

	painted := c.store.Config.LRUPainted

	var movers, stayers []store.Occupant

	budget := c.savings
	for _, occupant := range occupants {
		if length := float64(occupant.Extent.Length); occupant.Rank > painted && length <= budget {
			movers = append(movers, occupant)
			budget -= length
		} else {
			stayers = append(stayers, occupant)
		}
	}

	var victims []book.Ref

	for _, occupant := range append(stayers, c.move(movers)...) {
		if occupant.Rank <= painted || ruthless {
			victims = append(victims, book.Owner(occupant))
		}
	}

	c.evict(victims)
}

func (c *Cleaner) evict(victims []book.Ref) {
	if c.rescue != nil {
		c.rescue(victims)
	}

	for _, victim := range victims {
		if c.book.Evict(victim) {
			c.store.Counters.Pruned.Add(1)
		}
	}
}

func (c *Cleaner) move(occupants []store.Occupant) []store.Occupant {
	moved, unmoved := Move(c.book, c.store, occupants)
	c.savings -= float64(moved)
	c.gain -= moved

	return unmoved
}

// Move copies extents to free runs of their store. It returns their bytes, and those
// for which there was no room. The checksums travel along, so damage stays damage.
// An object that lies on a bad sector is dropped.
//
// The caller is the one who remaps the store, so nothing that it reads here can be
// reused meanwhile.
func Move(owner *book.Book, device *store.Store, occupants []store.Occupant) (moved int64, unmoved []store.Occupant) {
	slices.SortFunc(occupants, func(a, b store.Occupant) int { return cmp.Compare(a.Extent.Offset, b.Extent.Offset) })

	for len(occupants) > 0 {
		span, count := occupants[0].Extent, 1
		for ; count < len(occupants) && occupants[count].Extent.End()-span.Offset <= maxMoveRead; count++ {
			span.Length = occupants[count].Extent.End() - span.Offset
		}

		bytes, left := moveSpan(owner, device, span, occupants[:count])
		moved, unmoved = moved+bytes, append(unmoved, left...)
		occupants = occupants[count:]
	}

	device.Counters.BytesMoved.Add(moved)

	return moved, unmoved
}

func moveSpan(owner *book.Book, device *store.Store, span format.Extent, occupants []store.Occupant) (moved int64, unmoved []store.Occupant) {
	reading, err := device.Read(span)
	if errors.Is(err, salvage.ErrUnreadable) {
		return moveSingly(owner, device, occupants)
	}

	if err != nil {
		return 0, nil
	}
	defer reading.Release()

	for _, occupant := range occupants {
		to, err := device.AppendSurvivor(reading.Bytes[occupant.Extent.Offset-span.Offset:][:occupant.Extent.Length])
		if err != nil {
			unmoved = append(unmoved, occupant)

			continue
		}

		owner.Move(occupant, to, device)
		device.Release(to)
		moved += to.Length
	}

	return moved, unmoved
}

// moveSingly is for neighbours that could not be read together. It finds out which of
// them lie on the bad sector, and drops only those.
func moveSingly(owner *book.Book, device *store.Store, occupants []store.Occupant) (moved int64, unmoved []store.Occupant) {
	if len(occupants) == 1 {
		owner.Remove(book.Owner(occupants[0]))

		return 0, nil
	}

	for index, occupant := range occupants {
		bytes, left := moveSpan(owner, device, occupant.Extent, occupants[index:index+1])
		moved, unmoved = moved+bytes, append(unmoved, left...)
	}

	return moved, unmoved
}
