package engine

import (
	"mse/pkg/counter"
	"mse/pkg/engine/internal/governor"
)

type counters struct {
	objects counter.Objects
	engine  counter.Engine
	memory  counter.Memory
}

// Counters samples every counter but those of HTTP.
func (e *Engine) Counters() []counter.Sample {
	e.updateGauges()

	var samples []counter.Sample

	read := func(family counter.Family, scope counter.Scope) {
		samples = append(samples, counter.Read(family, scope)...)
	}

	read(&e.counters.objects, counter.Scope{})
	read(&e.counters.engine, counter.Scope{})
	read(&e.counters.memory, counter.Scope{})

	for _, device := range e.books.all() {
		read(&device.counters.Book, counter.Scope{Book: device.config.ID})
		read(&device.counters.Bans, counter.Scope{Book: device.config.ID})

		for _, store := range device.stores {
			read(&store.counters, counter.Scope{Book: device.config.ID, Store: store.config.ID})
		}
	}

	for _, leaf := range e.categories.leaves {
		read(&leaf.memory.Counters, counter.Scope{Category: leaf.path})
	}

	return samples
}

// updateGauges writes each gauge only once, so that a concurrent reader never sees a partial
// sum.
func (e *Engine) updateGauges() {
	usage, totals := e.memory.UpdateCounters(), &e.counters
	objects, tags := totals.memory.ObjectsEphemeral.Load(), int64(usage.Tags)

	for _, device := range e.books.all() {
		tags += device.updateGauges()
		objects += device.counters.Book.Objects.Load() - device.counters.Book.Unreachable.Load()
	}

	totals.objects.Objects.Store(objects)
	totals.objects.Evicted.Store(usage.Lost + e.evictedFromDevices())
	totals.objects.Bans.Store(int64(len(e.invalidator.bans.current())))
	totals.engine.Tags.Store(tags)
	totals.engine.VarySpecs.Store(int64(usage.VarySpecs))
	totals.engine.VaryTable.Store(usage.VaryBytes)

	footprint := e.memory.Footprint()
	totals.memory.Target.Store(e.budget.target())
	totals.memory.Resident.Store(governor.Overhead(footprint) + footprint)
}

// evictedFromDevices returns how many objects and slices have given way for their slots or their space.
func (e *Engine) evictedFromDevices() (count int64) {
	for _, device := range e.books.all() {
		count += device.counters.Book.Liberated.Load()

		for _, store := range device.stores {
			count += store.counters.Pruned.Load()
		}
	}

	return count
}

// updateGauges returns the number of tags in the book's index.
func (b *bookDevice) updateGauges() (tags int64) {
	for _, store := range b.stores {
		store.updateGauges()
	}

	gauges := &b.counters.Book

	current := b.current.Load()
	gauges.Stalled.Store(oneIf(current != nil && current.Stalled().Raised()))

	if current == nil {
		gauges.Online.Store(0)
		gauges.Unreachable.Store(gauges.Objects.Load())

		return 0
	}

	gauges.Online.Store(1)

	return int64(current.UpdateGauges())
}

func (s *storeDevice) updateGauges() {
	var online, stalled, queued int64
	if service := s.current.Load(); service != nil {
		service.UpdateCounters()
		online, stalled, queued = 1, oneIf(service.Stalled().Raised()), int64(service.Queued())
	}

	s.counters.Online.Store(online)
	s.counters.Stalled.Store(stalled)
	s.counters.Queued.Store(queued)
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}

	return 0
}
