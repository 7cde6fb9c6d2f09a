package book

import (
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

// MoveSlotsBelow gives lower slots to every object that has a slot at or above limit, so that
// the book can shrink. At most limit slots may be in use, and nothing else may change the
// book meanwhile. An object whose description cannot be read is removed.
func (b *Book) MoveSlotsBelow(limit uint32) error {
	// Descriptions are read from the tables, which must first show every object.
	if err := b.Checkpoint(); err != nil {
		return err
	}

	reader := b.descriptions()

	for ref := range b.Objects() {
		if b.lastSlot(ref) < limit {
			continue
		}

		description, sequence, err := reader.read(ref)
		if b.Err() != nil {
			return b.Err()
		}

		if err != nil {
			b.Remove(ref)
		} else {
			b.renumber(ref, sequence, &description)
		}

		b.Throttle()
	}

	return b.Checkpoint()
}

// lastSlot returns an object's last slot, which is also its highest, or 0 if it is gone.
func (x *Index) lastSlot(ref Ref) (last uint32) {
	x.mu.RLock()
	defer x.mu.RUnlock()

	if x.table.live(ref) {
		for slot := range x.table.chain(ref.Slot) {
			last = slot
		}
	}

	return last
}

// renumber removes an object and puts it back in the lowest free slots. Both changes
// share a frame, so a crash cannot lose the object.
func (x *Index) renumber(ref Ref, sequence uint64, description *format.Description) {
	x.ifLive(ref, func(batch batchEditor, first uint32) {
		entry, encoded := x.table.at(first), description.Append(nil)
		heat := entry.heat.Load()

		object := ledger.Object{Chunks: x.table.chunks(first), First: format.Quickslot{
			Kind:       format.First,
			Sequence:   sequence,
			Extent:     entry.extent(),
			KeyHash:    entry.keyHash(),
			Variant:    entry.variant(),
			Tagged:     description.Tagged(),
			SliceOf:    description.SliceOf(),
			SoftPurged: entry.isSoftPurged(),
			Deadline:   format.Seconds(entry.deadline.Load()),
		}}

		length := format.SlotsFor(len(encoded), len(object.Chunks))

		batch.keepTogether(len(encoded) + length*replacingLength)
		x.remove(batch, first)
		object.Slots = x.table.slots.takeLowest(nil, length)
		x.put(batch, &object, encoded, heat)
		x.addDescription(object.Slots[0], description)
	})
}
