package book

import (
	"errors"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// MaxVariants bounds the objects with one key.
const MaxVariants = 32

// ErrTooLarge says that an object needs more of the book than one may take.
var ErrTooLarge = errors.New("the object does not fit the book")

// Insertion is an object whose payload has been appended to a store, and is held.
type Insertion struct {
	Store       *store.Store
	Sequence    uint64
	Description *format.Description
	Head        format.Extent
	Chunks      []format.Extent

	// Replaces, unless it is zero, goes even if it is another variant: the chunks may be its own.
	Replaces Ref

	// Tier is the least that the object starts in. Unless it is Demoted, it also
	// inherits the tier of one that it replaces.
	Tier    uint8
	Demoted bool

	// SoftPurged is when an object that moves between stores was soft-purged, or 0.
	SoftPurged format.Seconds
}

// replacingLength bounds what a slot adds to a frame, less its part, with the freeing of
// another. An object shares a frame with an old one that is no longer, so that a crash
// during a refresh leaves one of the two.
const replacingLength = format.MaxPutOverhead + maxFreeLength

// MaxChunks returns how many chunks an object with such a description may have, or
// less than 0 if it cannot be in the book at all.
func (b *Book) MaxChunks(descriptionLength int) int {
	slots := min((b.line.frameCapacity-descriptionLength)/replacingLength, int(b.Geometry.Slots)/2)
	if format.SlotsFor(descriptionLength, 0) > slots {
		return -1
	}

	return slots - 1
}

// Warm reports whether an object would enter a store above tier 0.
func (b *Book) Warm(index uint8, description *format.Description) bool {
	hash, variant := format.KeyHash(b.secret, description.Key), b.VariantHash(description.Vary, description.Variant)

	b.mu.RLock()
	defer b.mu.RUnlock()

	var scratch [4]Found

	for _, old := range b.find(scratch[:0], hash) {
		if old.Variant == variant && b.entries.Items[old.Slot].heat.Load().Tier() > 0 {
			return true
		}
	}

	return b.shelves[index].Policy.Remembers(identityOf(hash, variant))
}

// Insert enters an object in place of those that it supersedes.
func (b *Book) Insert(insertion Insertion) (Ref, error) {
	var scratch [format.SlotSize]byte

	description := insertion.Description
	encoded := description.Append(scratch[:0])

	if len(insertion.Chunks) > b.MaxChunks(len(encoded)) {
		return Ref{}, ErrTooLarge
	}

	var oneSlot [1]uint32

	object := ledger.Object{Slots: oneSlot[:0], Chunks: insertion.Chunks, First: format.Quickslot{
		Kind:     format.First,
		Sequence: insertion.Sequence,
		Extent:   insertion.Head,
		KeyHash:  format.KeyHash(b.secret, description.Key),
		Variant:  b.VariantHash(description.Vary, description.Variant),
		Tagged:   len(description.Tags) > 0,
		Deadline: description.Deadline(),
	}}

	if insertion.SoftPurged != 0 {
		object.First.SoftPurged, object.First.Deadline = true, insertion.SoftPurged
	}

	b.mu.Lock()
	defer b.mu.Unlock()

	if err := errors.Join(b.Err(), insertion.Store.Err()); err != nil {
		return Ref{}, err
	}

	if !b.tags.HasRoom(description.Tags) {
		return Ref{}, ErrTooLarge
	}

	length := format.SlotsFor(len(encoded), len(object.Chunks))
	b.makeSlots(uint32(length))
	b.line.begin(len(encoded) + length*replacingLength)

	tier := b.supersede(object.First.KeyHash, object.First.Variant, MaxVariants-1)
	if insertion.Demoted {
		tier = 0
	}

	if insertion.Replaces.Sequence != 0 && b.Live(insertion.Replaces) {
		b.remove(insertion.Replaces.Slot)
	}

	b.put(&object, encoded, b.admit(&object.First, description.Size, max(tier, insertion.Tier)))
	b.tags.Add(object.Slots[0], description.Tags)

	ref := b.ref(object.Slots[0])
	b.line.wrote(insertion.Store, ref)

	return ref, nil
}

func (b *Book) admit(first *format.Quickslot, size int64, leastTier uint8) evict.Heat {
	policy := b.shelves[first.Extent.Store].Policy

	heat := policy.Admit(identityOf(first.KeyHash, first.Variant), size)
	if heat.Tier() < leastTier {
		return policy.Restore(leastTier, 0)
	}

	return heat
}

// Supersede removes the objects that a new one in another book replaces, or in
// memory. It returns the highest of their tiers.
func (b *Book) Supersede(description *format.Description) (tier uint8) {
	var scratch [4]Found
	if len(b.Find(scratch[:0], description.Key)) == 0 {
		return 0
	}

	b.mu.Lock()
	defer b.mu.Unlock()

	return b.supersede(format.KeyHash(b.secret, description.Key), b.VariantHash(description.Vary, description.Variant), MaxVariants)
}

// supersede removes the same variant, and all of them if either side does not vary.
// Of the others it leaves the newest, up to a limit.
func (b *Book) supersede(hash uint64, variant uint16, limit int) (tier uint8) {
	var scratch [4]Found

	others := slices.DeleteFunc(b.find(scratch[:0], hash), func(old Found) bool {
		replaced := old.ReplacedBy(variant)
		if replaced {
			tier = max(tier, b.entries.Items[old.Slot].heat.Load().Tier())
			b.remove(old.Slot)
		}

		return replaced
	})

	if len(others) > limit {
		oldest := slices.MinFunc(others, CompareAge)
		b.remove(oldest.Slot)
	}

	return tier
}

// put gives an object its slots, and lines up the changes that fill them.
func (b *Book) put(object *ledger.Object, description []byte, heat evict.Heat) {
	for range format.SlotsFor(len(description), len(object.Chunks)) {
		object.Slots = append(object.Slots, b.slots.Take())
	}

	if b.options.Config.DebugAlloc {
		b.checkAllocation(object)
	}

	object.First.Last, object.First.Tier = len(object.Slots) == 1, heat.Tier()
	b.enter(object, heat)
	b.index.Insert(object.Slots[0])

	// The freeing of a longer chain may have used up the frame, and half a chain is damage.
	b.line.begin(len(description) + len(object.Slots)*format.MaxPutOverhead)

	for ordinal, slot := range object.Slots {
		change := format.Change{Operation: format.OpPut, Slot: slot, Quickslot: object.First, Next: nextSlot(object, ordinal)}
		if ordinal > 0 {
			change.Quickslot = format.Quickslot{
				Kind:     format.Link,
				Last:     change.Next == format.NoSlot,
				Sequence: object.First.Sequence,
				Extent:   chunkAt(object, ordinal),
				Owner:    object.Slots[0],
				Ordinal:  uint32(ordinal),
			}
		}

		part := min(len(description), format.SlotCapacity)
		change.Text, description = description[:part], description[part:]
		b.line.add(&change)
	}

	if b.slots.Used() > b.slotGoal() {
		b.lowOnSlots.Ring()
	}
}

// enter fills the entries of an object whose slots are taken. It is not in the index yet.
func (b *Book) enter(object *ledger.Object, heat evict.Heat) {
	first, shelf := object.Slots[0], b.shelves[object.First.Extent.Store]

	var chunkBytes int64

	for ordinal := 1; ordinal < len(object.Slots); ordinal++ {
		chunk := chunkAt(object, ordinal)
		b.entries.Items[object.Slots[ordinal]].setLink(first, nextSlot(object, ordinal), chunk)
		shelf.Add(object.Slots[ordinal], chunk)
		chunkBytes += chunk.Length
	}

	if len(object.Slots) > 1 {
		b.chains[first] = chain{firstLink: object.Slots[1], kilobytes: uint32(chunkBytes >> 10)}
	}

	b.laps.set(first, object.First.Sequence)
	b.entries.Items[first].setFirst(&object.First, heat)
	shelf.Add(first, object.First.Extent)
	shelf.Counters.Objects.Add(1)
}
