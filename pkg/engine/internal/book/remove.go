package book

import "mse/pkg/format"

// maxFreeLength bounds an encoded format.OpFree.
const maxFreeLength = 6

// Remove removes an object, and reports whether it was in the book.
func (x *Index) Remove(ref Ref) bool { return x.ifLive(ref, x.remove) }

// Evict removes an object to make room, and reports whether it was in the book. Unlike
// Remove it tells the policy, which gives the object a higher tier if it comes back.
func (x *Index) Evict(ref Ref) bool { return x.ifLive(ref, x.evict) }

func (x *Index) removeAll(refs []Ref) {
	batch := x.lock()
	defer x.unlock(batch)

	for _, ref := range refs {
		if x.table.live(ref) {
			x.remove(batch, ref.Slot)
		}
	}
}

func (x *Index) evict(batch batchEditor, first uint32) {
	entry, state := x.table.at(first), x.storeOf(first)
	state.Policy.Evicted(entry.ghostKey(), entry.heat.Load(), x.table.sizeOf(first), int(state.Counters.Objects.Load()+state.Counters.Slices.Load()))
	x.remove(batch, first)
}

// remove frees an object's slots at once: the journal has the removal before any reuse
// of them. The object's extents stay held until the commit, because a crash before then
// brings the object back.
func (x *Index) remove(batch batchEditor, first uint32) {
	table, state := &x.table, x.storeOf(first)

	length := 0
	for range table.chain(first) {
		length++
	}

	batch.keepTogether(length * maxFreeLength)
	table.at(first).sequence.Store(0)
	table.byKey.Remove(first)
	x.tags.Remove(first)
	table.marks.gauge(first, state.Counters).Add(-1)
	table.marks.set(first, 0)

	if length > chunksPerWaypoint {
		x.detachBody(first)
		delete(table.waypoints, first)
	}

	for slot, entry := range table.chain(first) {
		batch.add(&format.Change{Operation: format.OpFree, Slot: slot})

		if extent := entry.extent(); extent.Length > 0 {
			state.Remove(extent)
			batch.noteFreed(extent)
		}

		entry.place.Store(poison)
		table.slots.Free(slot)
	}

	if length > 1 {
		delete(table.chains, first)
	}

	batch.noteRemoved(table.at(first).keyHash())
}

// SoftPurge makes an object stale from now on, and reports whether it was in the book.
// A second soft purge keeps the time of the first. A slice has no freshness, and is left alone.
func (x *Index) SoftPurge(ref Ref, now format.Seconds) bool {
	return x.ifLive(ref, func(batch batchEditor, first uint32) {
		if entry := x.table.at(first); !entry.isSoftPurged() && !x.table.marks.get(first).IsSlice() {
			entry.deadline.Store(uint32(now))
			entry.identity.Or(softPurged)
			batch.add(&format.Change{Operation: format.OpSoftPurge, Slot: first, Value: uint64(now)})
		}
	})
}

// EmptyStore durably removes all objects of one store.
func (b *Book) EmptyStore(emptied *StoreState) error {
	for ref := range b.Objects() {
		if state, live := b.State(ref); live && state.Store == emptied {
			b.Remove(ref)
			b.Throttle()
		}
	}

	return b.Sync()
}
