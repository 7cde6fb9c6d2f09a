package book

import (
	"cmp"
	"iter"
	"runtime"

	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// scanBatch is how many slots a long job looks at in one turn of the lock.
const scanBatch = 2048

// Found is an object whose key has the hash that was asked for.
type Found struct {
	Ref
	WholeSequence uint64
	Head          format.Extent
	Variant       uint16
}

// CompareAge puts the older of two objects first.
func CompareAge(a, b Found) int { return cmp.Compare(a.WholeSequence, b.WholeSequence) }

// ReplacedBy reports whether a new object with the same key and that variant hash takes
// this object's place: they are the same variant, or one of them does not vary.
func (f Found) ReplacedBy(variant uint16) bool {
	return f.Variant == variant || f.Variant == 0 || variant == 0
}

// VariantHash returns what Found.Variant would be for an object.
func (b *Book) VariantHash(vary, variant []byte) uint16 {
	return format.VariantHash(b.secret, vary, variant)
}

// Find appends the objects that may have a key.
func (b *Book) Find(into []Found, key []byte) []Found {
	hash := format.KeyHash(b.secret, key)

	b.mu.RLock()
	defer b.mu.RUnlock()

	return b.find(into, hash)
}

func (b *Book) find(into []Found, hash uint64) []Found {
	for slot := b.index.First(hash); slot != offheap.None; {
		entry := &b.entries.Items[slot]
		if entry.keyHash() == hash {
			ref := b.ref(slot)
			into = append(into, Found{ref, b.laps.whole(ref), entry.extent(), entry.variant()})
		}

		slot = entry.next.Load()
	}

	return into
}

func (b *Book) ref(first uint32) Ref {
	return Ref{first, b.entries.Items[first].sequence.Load()}
}

// Live reports whether an object is still in the book. It takes no lock.
func (b *Book) Live(ref Ref) bool {
	live := ref.Slot < b.Geometry.Slots && b.entries.Items[ref.Slot].sequence.Load() == ref.Sequence
	runtime.KeepAlive(b)

	return live
}

// State is what a hit needs to know from the book.
type State struct {
	Shelf      *Shelf
	SoftPurged format.Seconds // when, or 0
}

// State returns the state of an object, if it is live. It takes no lock.
func (b *Book) State(ref Ref) (state State, live bool) {
	if !b.Live(ref) {
		return state, false
	}

	entry := &b.entries.Items[ref.Slot]
	if entry.identity.Load()&softPurged != 0 {
		state.SoftPurged = format.Seconds(entry.deadline.Load())
	}

	state.Shelf = b.shelves[entry.extent().Store]

	// The slot may have passed to another object meanwhile.
	return state, b.Live(ref)
}

// Deadline returns when the book drops an object, unless that is gone or soft-purged.
func (b *Book) Deadline(ref Ref) (deadline format.Seconds, known bool) {
	b.ifLive(ref, func(first uint32) {
		entry := &b.entries.Items[first]
		deadline, known = format.Seconds(entry.deadline.Load()), entry.identity.Load()&softPurged == 0
	})

	return deadline, known
}

// Touch records a hit without a lock, and returns the object's tier.
func (b *Book) Touch(ref Ref, shelf *Shelf) uint8 {
	heat := &b.entries.Items[ref.Slot].heat
	shelf.Policy.Touch(heat)

	tier := heat.Load().Tier()
	runtime.KeepAlive(b)

	return tier
}

// Head returns where the head of a live object lies now.
func (b *Book) Head(ref Ref) (head format.Extent, live bool) {
	b.mu.RLock()
	defer b.mu.RUnlock()

	if !b.Live(ref) {
		return head, false
	}

	return b.entries.Items[ref.Slot].extent(), true
}

func (b *Book) extentOf(slot uint32) format.Extent {
	if entry := &b.entries.Items[slot]; entry.role() != unused {
		return entry.extent()
	}

	return format.Extent{}
}

func (b *Book) shelfOf(slot uint32) *Shelf {
	return b.shelves[b.entries.Items[slot].extent().Store]
}

// Tagged yields the objects that carry any of the tags, holding no lock meanwhile.
func (b *Book) Tagged(tags [][]byte) iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		b.awaitTags()

		var batch []Ref

		for search := b.tags.Search(tags); !search.Done(); batch = batch[:0] {
			b.mu.RLock()
			search.Next(scanBatch, func(slot uint32) { batch = append(batch, b.ref(slot)) })
			b.mu.RUnlock()

			for _, ref := range batch {
				if !yield(ref) {
					return
				}
			}
		}
	}
}

// End returns a slot number above all that are in use.
func (b *Book) End() uint32 {
	b.mu.RLock()
	defer b.mu.RUnlock()

	return b.slots.End()
}

// Objects yields the objects in order of slot, holding no lock meanwhile.
func (b *Book) Objects() iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		for slot, end := uint32(0), b.End(); slot < end; slot++ {
			if ref := b.ref(slot); ref.Sequence != 0 && !yield(ref) {
				break
			}
		}

		runtime.KeepAlive(b)
	}
}
