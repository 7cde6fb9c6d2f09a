package book

import (
	"time"

	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// maxFreeLength bounds an encoded format.OpFree.
const maxFreeLength = 6

// ifLive runs change under the lock, and reports whether the object was there for it.
func (b *Book) ifLive(ref Ref, change func(first uint32)) bool {
	b.mu.Lock()
	defer b.mu.Unlock()

	live := b.Live(ref)
	if live {
		change(ref.Slot)
	}

	return live
}

// Remove takes an object out, and reports whether it was there.
func (b *Book) Remove(ref Ref) bool { return b.ifLive(ref, b.remove) }

// Evict is Remove for an object that has to make room. The policy remembers it.
func (b *Book) Evict(ref Ref) bool { return b.ifLive(ref, b.evict) }

func (b *Book) evict(first uint32) {
	entry, shelf := &b.entries.Items[first], b.shelfOf(first)
	shelf.Policy.Evicted(entry.ghostKey(), entry.heat.Load(), b.sizeOf(first), int(shelf.Counters.Objects.Load()))
	b.remove(first)
}

// remove frees an object's slots at once, since the journal keeps the order. Its
// space stays held until the commit.
func (b *Book) remove(first uint32) {
	shelf := b.shelfOf(first)

	length := 0
	for range b.chain(first) {
		length++
	}

	b.line.begin(length * maxFreeLength)
	b.entries.Items[first].sequence.Store(0)
	b.index.Remove(first)
	b.tags.Remove(first)
	shelf.Counters.Objects.Add(-1)

	for slot, entry := range b.chain(first) {
		b.line.add(&format.Change{Operation: format.OpFree, Slot: slot})

		if extent := entry.extent(); extent.Length > 0 {
			shelf.Remove(extent)
			b.line.freed(extent)
		}

		entry.place.Store(poison)
		b.slots.Free(slot)
	}

	if length > 1 {
		delete(b.chains, first)
	}

	b.line.last.removed = append(b.line.last.removed, b.entries.Items[first].keyHash())
}

// UncommittedRemovals returns the key hashes of the objects whose removal has waited
// at least that long to be durable. If the book fails, they are back when it is opened again.
func (b *Book) UncommittedRemovals(waited time.Duration) (hashes []uint64) {
	b.mu.RLock()
	defer b.mu.RUnlock()

	for _, group := range b.line.unfinished {
		if !group.committed() && time.Since(group.begun) >= waited {
			hashes = append(hashes, group.removed...)
		}
	}

	return hashes
}

// KeyHash returns the hash by which the book knows a key.
func (b *Book) KeyHash(key []byte) uint64 { return format.KeyHash(b.secret, key) }

// SoftPurge ends an object's freshness, and reports whether it was there.
func (b *Book) SoftPurge(ref Ref, now format.Seconds) bool {
	return b.ifLive(ref, func(first uint32) {
		if entry := &b.entries.Items[first]; entry.identity.Load()&softPurged == 0 {
			entry.deadline.Store(uint32(now))
			entry.identity.Or(softPurged)
			b.line.add(&format.Change{Operation: format.OpSoftPurge, Slot: first, Value: uint64(now)})
		}
	})
}

// Move makes an occupant's slot locate a copy, which is held. It reports whether
// the occupant was still there.
func (b *Book) Move(occupant store.Occupant, to format.Extent, in *store.Store) bool {
	return b.ifLive(Owner(occupant), func(first uint32) {
		entry, shelf := &b.entries.Items[occupant.Slot], b.shelfOf(first)
		from := entry.extent()

		entry.place.Store(entry.place.Load()&^locationMask | to.Location())
		shelf.Remove(from)
		shelf.Add(occupant.Slot, to)

		b.line.add(&format.Change{Operation: format.OpMove, Slot: occupant.Slot, Value: to.Location()})
		b.line.freed(from)
		b.line.wrote(in, Owner(occupant))
	})
}

// EmptyShelf removes all objects of one store.
func (b *Book) EmptyShelf(shelf *Shelf) error {
	for ref := range b.Objects() {
		if state, live := b.State(ref); live && state.Shelf == shelf {
			b.Remove(ref)
			b.AwaitLine()
		}
	}

	return b.Sync()
}
