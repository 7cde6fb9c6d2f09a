package book

import (
	"iter"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// chain is what is kept beside the entry of an object with several slots.
type chain struct {
	firstLink uint32
	kilobytes uint32 // of its chunks
}

// chain yields an object's slots, first to last. They may be cleared on the way.
func (b *Book) chain(first uint32) iter.Seq2[uint32, *entry] {
	return func(yield func(uint32, *entry) bool) {
		slot, next := first, uint32(offheap.None)
		if b.entries.Items[first].role() == chained {
			next = b.chains[first].firstLink
		}

		for yield(slot, &b.entries.Items[slot]) && next != offheap.None {
			slot, next = next, b.entries.Items[next].next.Load()
		}
	}
}

func (b *Book) chunks(first uint32) []format.Extent {
	var chunks []format.Extent

	for slot, entry := range b.chain(first) {
		if chunk := entry.extent(); slot != first && chunk.Length > 0 {
			chunks = append(chunks, chunk)
		}
	}

	return chunks
}

// HoldChunks returns the chunks of a live object, held for the caller.
func (b *Book) HoldChunks(ref Ref) (chunks []format.Extent, live bool) {
	b.mu.RLock()
	defer b.mu.RUnlock()

	if !b.Live(ref) {
		return nil, false
	}

	chunks = b.chunks(ref.Slot)
	b.shelfOf(ref.Slot).Hold(chunks...)

	return chunks, true
}

func (b *Book) sizeOf(first uint32) int64 {
	entry := &b.entries.Items[first]
	if entry.role() == single {
		return entry.extent().Length
	}

	return entry.extent().Length + int64(b.chains[first].kilobytes)<<10
}

func nextSlot(object *ledger.Object, ordinal int) uint32 {
	if ordinal+1 == len(object.Slots) {
		return offheap.None
	}

	return object.Slots[ordinal+1]
}

// chunkAt returns what a link locates. One without a chunk still names the store.
func chunkAt(object *ledger.Object, ordinal int) format.Extent {
	if ordinal > len(object.Chunks) {
		return format.Extent{Store: object.First.Extent.Store}
	}

	return object.Chunks[ordinal-1]
}
