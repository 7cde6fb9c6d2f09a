package book

import (
	"runtime"

	"mse/pkg/engine/internal/store"
)

// UpdateGauges brings the gauges of the book and its stores up to date. It returns the
// number of pairs of a tag and an object in the index.
func (b *Book) UpdateGauges() (tags int) {
	b.updateJournalGauges()
	b.updateBanGauges(&b.counters.Bans)

	return b.updateIndexGauges()
}

func (x *Index) updateIndexGauges() (tags int) {
	var objects, unreachable int64

	for _, state := range x.stores {
		if state == nil {
			continue
		}

		state.UpdateGauges()

		objects += state.Counters.Objects.Load()
		if state.Online.Load() == nil {
			unreachable += state.Counters.Objects.Load()
		}
	}

	x.mu.RLock()
	defer x.mu.RUnlock()

	gauges := &x.counters.Book
	gauges.Objects.Store(objects)
	gauges.Slices.Store(x.table.marks.slices.Load())
	gauges.Unreachable.Store(unreachable)
	gauges.SlotsUsed.Store(int64(x.table.slots.Used()))
	gauges.SlotsUnused.Store(int64(x.table.slots.Unused()))

	return x.tags.Len()
}

// Occupancy cuts the store with that index into equal cells, and returns how full each
// is. It holds no lock during the scan, so the result is not a snapshot.
func (x *Index) Occupancy(index uint8, cells int) []float64 {
	occupancy := store.NewOccupancy(x.stores[index].Size, cells)

	for slot := range x.End() {
		if extent := x.table.extentOf(slot); extent.Store == index {
			occupancy.Add(extent)
		}
	}

	runtime.KeepAlive(x)

	return occupancy.Fill
}
