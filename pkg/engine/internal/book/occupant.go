package book

import (
	"slices"

	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/store"
)

// Locate is a store.Locator.
func (b *Book) Locate(into []store.Occupant, slots []uint32) []store.Occupant {
	expiry := b.options.Clock.Expiry()

	for batch := range slices.Chunk(slots, scanBatch) {
		b.mu.RLock()

		for _, slot := range batch {
			if b.extentOf(slot).Length > 0 {
				into = append(into, b.occupant(slot, expiry))
			}
		}

		b.mu.RUnlock()
	}

	return into
}

func (b *Book) occupant(slot uint32, expiry clock.Expiry) store.Occupant {
	entry, first := &b.entries.Items[slot], slot
	if entry.role() == link {
		first = uint32(entry.identity.Load())
	}

	owner := &b.entries.Items[first]

	return store.Occupant{
		Extent:   entry.extent(),
		Slot:     slot,
		First:    first,
		Sequence: owner.sequence.Load(),
		Heat:     owner.heat.Load(),
		Size:     b.sizeOf(first),
		Expired:  owner.expired(expiry),
	}
}

// Owner returns the object that an occupant is part of.
func Owner(occupant store.Occupant) Ref {
	return Ref{occupant.First, occupant.Sequence}
}
