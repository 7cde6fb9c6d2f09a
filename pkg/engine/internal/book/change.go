package book

import (
	"mse/pkg/engine/internal/ledger"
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
}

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

// Vacate moves the objects that have a slot from limit on to lower ones, so that
// the book can shrink. There must be room, and no other writer.
func (b *Book) Vacate(limit uint32) error {
	if err := b.Checkpoint(); err != nil {
		return err
	}

	reader := b.writer.SlotReader()

	for ref := range b.Objects() {
		if b.lastSlot(ref) < limit {
			continue
		}

		description, sequence, err := b.describe(reader, ref)
		if b.Err() != nil {
			return b.Err()
		}

		b.ifLive(ref, func(first uint32) {
			if err != nil {
				b.remove(first)
			} else {
				b.renumber(first, sequence, &description)
			}
		})
		b.AwaitLine()
	}

	return b.Checkpoint()
}

func (b *Book) lastSlot(ref Ref) (last uint32) {
	b.ifLive(ref, func(first uint32) {
		for slot := range b.chain(first) {
			last = slot
		}
	})

	return last
}

func (b *Book) renumber(first uint32, sequence uint64, description *format.Description) {
	entry, encoded := &b.entries.Items[first], description.Append(nil)
	heat := entry.heat.Load()

	object := ledger.Object{Chunks: b.chunks(first), First: format.Quickslot{
		Kind:       format.First,
		Sequence:   sequence,
		Extent:     entry.extent(),
		KeyHash:    entry.keyHash(),
		Variant:    entry.variant(),
		Tagged:     len(description.Tags) > 0,
		SoftPurged: entry.identity.Load()&softPurged != 0,
		Deadline:   format.Seconds(entry.deadline.Load()),
	}}

	b.line.begin(len(encoded) + format.SlotsFor(len(encoded), len(object.Chunks))*(format.MaxPutOverhead+maxFreeLength))
	b.remove(first)
	b.put(&object, encoded, heat)
	b.tags.Add(object.Slots[0], description.Tags)
}
