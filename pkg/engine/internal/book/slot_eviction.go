package book

import (
	"cmp"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// When slots are short, this many candidates are sampled for each object to evict. They
// are neighbouring slots, so that the freed slots share blocks and a checkpoint writes fewer.
const candidatesPerVictim = 16

// SlotBytes is what a slot in use costs in memory: its entry, its share of the hash
// buckets and of the policy's ghosts, and its place in a segment's list of slots.
const SlotBytes = 32 + 2 + 4 + 4 + 1

// LimitIndex bounds the memory of the slots and the tags. At the limit the book evicts,
// even if it has free slots.
func (x *Index) LimitIndex(bytes int64) {
	x.memoryLimit.Store(bytes)
	x.lowOnSlots.Ring()
}

// TagBytes returns the memory of the tags that are indexed so far.
func (x *Index) TagBytes() int64 { return x.tags.Bytes() }

// slotLimit returns how many slots may be in use, given the memory that the tags take now.
func (x *Index) slotLimit() uint32 {
	affordable := (x.memoryLimit.Load() - x.TagBytes()) / SlotBytes

	return uint32(min(max(affordable, format.QuickslotsPerBlock), int64(x.table.capacity)))
}

// slotGoal is slotLimit less slot_reserve. The housekeeper evicts down to it, so that an
// insert seldom has to evict.
func (x *Index) slotGoal() uint32 {
	limit := x.slotLimit()

	return limit - uint32(float64(limit)*x.config.SlotReserve/100)
}

// SlotsUsed returns the number of slots in use.
func (x *Index) SlotsUsed() uint32 {
	x.mu.RLock()
	defer x.mu.RUnlock()

	return x.table.slots.Used()
}

// EvictForSlots evicts a few cold objects if more than limit slots are in use, and
// reports whether that many were. Call it until it reports false.
func (x *Index) EvictForSlots(limit uint32) bool {
	batch := x.lock()
	defer x.unlock(batch)

	over := x.table.slots.Used() > limit
	if over {
		x.evictColdSample(batch)
	}

	return over
}

// makeSlots evicts until count more slots may be used. It has work only if inserts
// have outrun the housekeeper.
func (x *Index) makeSlots(batch batchEditor, count uint32) {
	for slots := x.table.slots; slots.Used() > 0 && slots.Used()+count > x.slotLimit(); {
		x.evictColdSample(batch)
	}
}

// evictColdSample evicts the coldest objects of a random sample of slots.
func (x *Index) evictColdSample(batch batchEditor) {
	end := x.table.slots.End()
	victims := min(x.config.SlotLiberatorBatchSize, int(end)/candidatesPerVictim+1, scanBatch)
	expiry := x.clock.Expiry()

	var candidates []store.LiveExtent

	for range victims {
		start := x.random.Uint32N(end) / candidatesPerVictim * candidatesPerVictim
		for slot := start; slot < min(start+candidatesPerVictim, end); slot++ {
			if x.table.at(slot).role() != unused {
				candidates = append(candidates, x.table.liveExtent(slot, expiry))
			}
		}
	}

	// If many sampled slots were free, evict fewer objects, or hot ones would go too.
	victims = min(victims, len(candidates)/candidatesPerVictim+1)
	sortColdestFirst(candidates, x.stores)

	for _, candidate := range candidates {
		if victims > 0 && x.table.live(Owner(candidate)) {
			x.evict(batch, candidate.First)
			x.counters.Book.Liberated.Add(1)
			victims--
		}
	}
}

// sortColdestFirst ranks each candidate against the others from its store, and puts
// expired objects first. All candidates weigh the same, because slots are short, not bytes.
func sortColdestFirst(candidates []store.LiveExtent, stores *storeSet) {
	samples := map[*StoreState][]evict.Sample{}
	for _, candidate := range candidates {
		state := stores[candidate.Extent.Store]
		samples[state] = append(samples[state], evict.Sample{Heat: candidate.Heat, Size: candidate.Size})
	}

	painters := map[*StoreState]*evict.Painter{}

	for state, samples := range samples {
		for index := range samples {
			samples[index].Weight = float64(state.Size) / float64(len(samples))
		}

		painters[state] = evict.NewPainter(state.Policy, samples)
	}

	for index := range candidates {
		candidate := &candidates[index]
		if candidate.Rank = -1; !candidate.Expired {
			candidate.Rank = painters[stores[candidate.Extent.Store]].Rank(candidate.Heat, candidate.Size)
		}
	}

	slices.SortFunc(candidates, func(a, b store.LiveExtent) int { return cmp.Compare(a.Rank, b.Rank) })
}
