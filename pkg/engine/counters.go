package engine

import (
	"mse/pkg/counter"
	"mse/pkg/engine/internal/governor"
)

// Counters samples every counter but those of HTTP.
func (e *Engine) Counters() []counter.Sample {
	var details []counter.Sample

	usage, totals := e.memory.Usage(), &e.counters
	objects, tags := totals.memory.ObjectsEphemeral.Load(), int64(usage.Tags)

	for _, device := range e.books {
		tags += device.updateGauges()
		objects += device.counters.Book.Objects.Load() - device.counters.Book.Unreachable.Load()

		scope := counter.Scope{Book: device.config.ID}
		details = append(details, counter.Read(&device.counters.Book, scope)...)
		details = append(details, counter.Read(&device.counters.Bans, scope)...)

		for _, store := range device.stores {
			scope.Store = store.config.ID
			details = append(details, counter.Read(&store.counters, scope)...)
		}
	}

	var hits, misses int64

	for _, leaf := range e.categories.leaves {
		hits, misses = hits+leaf.memory.Counters.Hits.Load(), misses+leaf.memory.Counters.Misses.Load()
		details = append(details, counter.Read(&leaf.memory.Counters, counter.Scope{Category: leaf.path})...)
	}

	totals.objects.Objects.Store(objects)
	totals.objects.Bans.Store(int64(len(e.bans.current())))
	totals.engine.Tags.Store(tags)
	totals.engine.VarySpecs.Store(int64(usage.VarySpecs))
	totals.engine.VaryTable.Store(usage.VaryBytes)

	memory := &totals.memory
	memory.Bytes.Store(usage.Bytes)
	memory.Space.Store(usage.Space)
	memory.Objects.Store(memory.ObjectsEphemeral.Load() + memory.ObjectsPersisted.Load())
	memory.Target.Store(e.governor.Target())
	memory.Resident.Store(governor.Overhead(usage.Footprint) + usage.Footprint)
	memory.Hits.Store(hits)
	memory.Misses.Store(misses)

	var samples []counter.Sample
	for _, family := range []counter.Family{&totals.objects, &totals.engine, memory} {
		samples = append(samples, counter.Read(family, counter.Scope{})...)
	}

	return append(samples, details...)
}

// updateGauges returns the number of tags in the book's index.
func (b *bookDevice) updateGauges() (tags int64) {
	for _, store := range b.stores {
		store.counters.Online.Store(0)
		store.counters.Queued.Store(0)

		if service := store.current.Load(); service != nil {
			store.counters.Online.Store(1)
			store.counters.Queued.Store(int64(service.Queued()))
		}
	}

	gauges := &b.counters.Book

	current := b.current.Load()
	if current == nil {
		gauges.Online.Store(0)
		gauges.Unreachable.Store(gauges.Objects.Load())

		return 0
	}

	gauges.Online.Store(1)

	return int64(current.UpdateGauges())
}

// StoreMap is how full each equal part of a store is, from 0 to 1.
type StoreMap struct {
	Store string    `json:"store"`
	Size  int64     `json:"size"`
	Fill  []float64 `json:"fill"`
}

// Occupancy maps each store that is in service, in that many cells.
func (e *Engine) Occupancy(cells int) []StoreMap {
	var maps []StoreMap

	for _, store := range allStores(e.books) {
		if service := store.current.Load(); service != nil {
			maps = append(maps, StoreMap{Store: store.name(), Size: service.Size, Fill: service.book.Occupancy(service.Index, cells)})
		}
	}

	return maps
}
