package book

import (
	"fmt"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// poison is written to the place word of a freed entry. Its role bits say unused, and
// the other bits are a pattern in which a stray write shows.
const poison = 0xdead_dead_dead

// checkAllocation is the costly check of debug_alloc. It panics if a new object's slots
// were written to while free, or if its extents are free or belong to another object.
func checkAllocation(table *slotTable, space *store.Space, object *ledger.Object) {
	for _, slot := range object.Slots {
		entry := table.at(slot)
		if place := entry.place.Load(); place != 0 && place != poison || entry.sequence.Load() != 0 {
			panic(fmt.Sprintf("book: free slot %d was written to", slot))
		}
	}

	for _, extent := range append([]format.Extent{object.First.Extent}, object.Chunks...) {
		if space.IsFree(extent) {
			panic(fmt.Sprintf("book: %+v is listed as free", extent))
		}

		for slot := range table.slots.End() {
			if table.extentOf(slot).Overlaps(extent) {
				panic(fmt.Sprintf("book: %+v overlaps slot %d", extent, slot))
			}
		}
	}
}
