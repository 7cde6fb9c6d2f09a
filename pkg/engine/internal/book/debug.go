package book

import (
	"fmt"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

// poison is the place of a freed entry: unused, and otherwise not zero, so that a
// stray write to it shows.
const poison = 0xdead_dead_dead

// checkAllocation is the costly check of debug_alloc: the new object's slots were
// left alone while free, and its extents are neither free nor another's.
func (b *Book) checkAllocation(object *ledger.Object) {
	for _, slot := range object.Slots {
		entry := &b.entries.Items[slot]
		if place := entry.place.Load(); place != 0 && place != poison || entry.sequence.Load() != 0 {
			panic(fmt.Sprintf("book: free slot %d was written to", slot))
		}
	}

	for _, extent := range append([]format.Extent{object.First.Extent}, object.Chunks...) {
		if b.shelves[extent.Store].IsFree(extent) {
			panic(fmt.Sprintf("book: %+v is listed as free", extent))
		}

		for slot := range b.slots.End() {
			if b.extentOf(slot).Overlaps(extent) {
				panic(fmt.Sprintf("book: %+v overlaps slot %d", extent, slot))
			}
		}
	}
}
