package book

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// The liberator evicts the coldest of this many candidates an object. They come in
// runs, so that the freed slots share blocks.
const candidatesPerVictim = 16

// SlotBytes is what a slot in use costs in memory: its entry, its share of the hash
// buckets and of the ghosts, and its place in a segment's list.
const SlotBytes = 32 + 2 + 4 + 4 + 1

// LimitIndex evicts early where the slots and the tags would take more memory than that.
func (b *Book) LimitIndex(bytes int64) {
	b.indexLimit.Store(bytes)
	b.lowOnSlots.Ring()
}

// TagBytes returns the memory of the tags that are indexed so far.
func (b *Book) TagBytes() int64 { return b.tags.Bytes() }

// slotLimit returns how many slots may be in use beside the present tags.
func (b *Book) slotLimit() uint32 {
	affordable := (b.indexLimit.Load() - b.TagBytes()) / SlotBytes

	return uint32(min(max(affordable, format.QuickslotsPerBlock), int64(b.Geometry.Slots)))
}

// slotGoal returns how many slots may be in use with the reserve intact.
func (b *Book) slotGoal() uint32 {
	limit := b.slotLimit()

	return limit - uint32(float64(limit)*b.options.Config.SlotReserve/100)
}

// SlotsUsed returns the number of slots in use.
func (b *Book) SlotsUsed() uint32 {
	b.mu.RLock()
	defer b.mu.RUnlock()

	return b.slots.Used()
}

// Liberate evicts one batch of cold objects if more than limit slots are in use,
// and reports whether it did.
func (b *Book) Liberate(limit uint32) bool {
	b.mu.Lock()
	defer b.mu.Unlock()

	over := b.slots.Used() > limit
	if over {
		b.liberate()
	}

	return over
}

// makeSlots is for a writer that has outrun the background task.
func (b *Book) makeSlots(count uint32) {
	for b.slots.Used() > 0 && b.slots.Used()+count > b.slotLimit() {
		b.liberate()
	}
}

func (b *Book) liberate() {
	end := b.slots.End()
	batch := min(b.options.Config.SlotLiberatorBatchSize, int(end)/candidatesPerVictim+1, scanBatch)
	expiry := b.options.Clock.Expiry()

	var candidates []store.Occupant

	for range batch {
		start := rand.Uint32N(end) / candidatesPerVictim * candidatesPerVictim
		for slot := start; slot < min(start+candidatesPerVictim, end); slot++ {
			if b.entries.Items[slot].role() != unused {
				candidates = append(candidates, b.occupant(slot, expiry))
			}
		}
	}

	// A sparse sample must not lose its hot members with its cold ones.
	batch = min(batch, len(candidates)/candidatesPerVictim+1)

	for _, candidate := range b.coldestFirst(candidates) {
		if batch > 0 && b.Live(Owner(candidate)) {
			b.evict(candidate.First)
			b.counters.Book.Liberated.Add(1)
			batch--
		}
	}
}

// coldestFirst ranks each candidate within its own store. Slots are what is short,
// so all weigh the same.
func (b *Book) coldestFirst(candidates []store.Occupant) []store.Occupant {
	samples := map[*Shelf][]evict.Sample{}
	for _, candidate := range candidates {
		shelf := b.shelves[candidate.Extent.Store]
		samples[shelf] = append(samples[shelf], evict.Sample{Heat: candidate.Heat, Size: candidate.Size})
	}

	painters := map[*Shelf]*evict.Painter{}

	for shelf, samples := range samples {
		for index := range samples {
			samples[index].Weight = float64(shelf.Size) / float64(len(samples))
		}

		painters[shelf] = evict.NewPainter(shelf.Policy, samples)
	}

	for index := range candidates {
		candidate := &candidates[index]
		shelf := b.shelves[candidate.Extent.Store]

		if candidate.Rank = -1; !candidate.Expired {
			candidate.Rank = painters[shelf].Rank(candidate.Heat, candidate.Size)
		}
	}

	slices.SortFunc(candidates, func(a, b store.Occupant) int { return cmp.Compare(a.Rank, b.Rank) })

	return candidates
}
