package book

import (
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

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

	b.line.begin(len(encoded) + format.SlotsFor(len(encoded), len(object.Chunks))*replacingLength)
	b.remove(first)
	b.put(&object, encoded, heat)
	b.tags.Add(object.Slots[0], description.Tags)
}
