package book

import (
	"runtime"

	"mse/pkg/engine/internal/store"
)

// UpdateGauges brings the counters up to date, and returns how many tags are indexed.
func (b *Book) UpdateGauges() (tags int) {
	var objects, unreachable int64

	for _, shelf := range b.shelves {
		if shelf == nil {
			continue
		}

		shelf.UpdateGauges()

		objects += shelf.Counters.Objects.Load()
		if shelf.Store.Load() == nil {
			unreachable += shelf.Counters.Objects.Load()
		}
	}

	used, limit := b.writer.Usage()

	b.mu.RLock()
	defer b.mu.RUnlock()

	gauges := &b.counters.Book
	gauges.Objects.Store(objects)
	gauges.Unreachable.Store(unreachable)
	gauges.SlotsUsed.Store(int64(b.slots.Used()))
	gauges.SlotsUnused.Store(int64(b.slots.Unused()))
	gauges.JournalBytes.Store(used)
	gauges.JournalSpace.Store(max(limit-used, 0))

	b.counters.Bans.Bans.Store(int64(len(b.bans)))
	b.counters.Bans.Bytes.Store(b.line.banBytes)
	b.counters.Bans.Space.Store(b.Geometry.BanListSize - b.line.banBytes)

	return b.tags.Len()
}

// Occupancy maps one store. It takes no lock, so the map is not of one moment.
func (b *Book) Occupancy(index uint8, cells int) []float64 {
	occupancy := store.NewOccupancy(b.shelves[index].Size, cells)

	for slot := range b.End() {
		if extent := b.extentOf(slot); extent.Store == index {
			occupancy.Add(extent)
		}
	}

	runtime.KeepAlive(b)

	return occupancy.Fill
}
