package book

import (
	"slices"

	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// Locate appends the extent that each of the slots locates now. It skips the slots that locate nothing.
func (x *Index) Locate(into []store.LiveExtent, slots []uint32) []store.LiveExtent {
	expiry := x.clock.Expiry()

	for some := range slices.Chunk(slots, scanBatch) {
		x.mu.RLock()

		for _, slot := range some {
			if x.table.extentOf(slot).Length > 0 {
				into = append(into, x.table.liveExtent(slot, expiry))
			}
		}

		x.mu.RUnlock()
	}

	return into
}

// Owner returns the object that an extent belongs to.
func Owner(extent store.LiveExtent) Ref { return Ref{extent.First, extent.Sequence} }

// Move points an extent's slot to a copy in the same store. The caller must hold the copy
// during the call. Move reports whether the extent's object was still in the book.
func (x *Index) Move(moved store.LiveExtent, to format.Extent, in *store.Store) bool {
	return x.ifLive(Owner(moved), func(batch batchEditor, first uint32) {
		entry, space := x.table.at(moved.Slot), x.storeOf(first).Space
		from := entry.extent()

		entry.place.Store(entry.place.Load()&^locationMask | to.Location())
		space.Remove(from)
		x.table.addToSpace(space, moved.Slot, to)

		batch.add(&format.Change{Operation: format.OpMove, Slot: moved.Slot, Value: to.Location()})
		batch.noteFreed(from)
		batch.noteWritten(in, Owner(moved))
	})
}
