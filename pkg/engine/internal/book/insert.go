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

// ErrTooLarge says that an object needs more slots or tags than the book can give one object.
var ErrTooLarge = errors.New("the object does not fit the book")

// Insertion is a new object. The caller has appended its extents to Store, and holds
// them until Insert returns.
type Insertion struct {
	Store       *store.Store
	Sequence    uint64
	Description *format.Description
	Head        format.Extent // of the head record
	Chunks      []format.Extent

	// Replaces, unless it is zero, is an object to remove even if it is another variant.
	// The new object may have adopted its chunks, and two objects must not share a chunk.
	Replaces Ref

	// Tier is the lowest tier that the object may start in. The object also inherits
	// the tier of an object that it supersedes, unless Demoted is set.
	Tier    uint8
	Demoted bool

	// SoftPurged carries the time of a soft purge along when an object changes stores.
	SoftPurged format.Seconds
}

// replacingLength bounds the bytes that one slot adds to a frame, apart from its share of
// the description. It includes the freeing of one old slot. So a new object shares a frame
// with the removal of a predecessor that has no more slots, and a crash during a refresh
// leaves one of the two.
const replacingLength = format.MaxPutOverhead + maxFreeLength

// MaxChunks returns how many chunks an object may have if its description has that
// length. It returns -1 if even the description does not fit. An object must fit one
// frame of the journal, and may take half of the slots.
func (x *Index) MaxChunks(descriptionLength int) int {
	slots := min((x.pending.frameCapacity-descriptionLength)/replacingLength, int(x.table.capacity)/2)
	if format.SlotsFor(descriptionLength, 0) > slots {
		return -1
	}

	return slots - 1
}

// Warm reports whether an object would enter the store with that index above tier 0.
func (x *Index) Warm(index uint8, description *format.Description) bool {
	hash, variant := x.KeyHash(description.Key), x.VariantHash(description.Vary, description.Variant)

	x.mu.RLock()
	defer x.mu.RUnlock()

	var scratch [4]Found

	for _, old := range x.table.find(scratch[:0], hash) {
		if old.Variant == variant && x.table.at(old.Slot).heat.Load().Tier() > 0 {
			return true
		}
	}

	return x.stores[index].Policy.Remembers(identityOf(hash, variant))
}

// Insert adds an object, and removes the objects that it supersedes. If slots are short
// it evicts other objects.
func (x *Index) Insert(insertion Insertion) (Ref, error) {
	var scratch [format.SlotSize]byte

	description := insertion.Description
	encoded := description.Append(scratch[:0])

	if len(insertion.Chunks) > x.MaxChunks(len(encoded)) {
		return Ref{}, ErrTooLarge
	}

	var oneSlot [1]uint32

	object := ledger.Object{Slots: oneSlot[:0], Chunks: insertion.Chunks, First: format.Quickslot{
		Kind:     format.First,
		Sequence: insertion.Sequence,
		Extent:   insertion.Head,
		KeyHash:  x.KeyHash(description.Key),
		Variant:  x.VariantHash(description.Vary, description.Variant),
		Tagged:   description.Tagged(),
		SliceOf:  description.SliceOf(),
		Deadline: description.Deadline(),
	}}

	if insertion.SoftPurged != 0 {
		object.First.SoftPurged, object.First.Deadline = true, insertion.SoftPurged
	}

	batch := x.lock()
	defer x.unlock(batch)

	if err := errors.Join(x.down.Err(), insertion.Store.Err()); err != nil {
		return Ref{}, err
	}

	if !x.tags.HasRoom(description.Tags) {
		return Ref{}, ErrTooLarge
	}

	length := format.SlotsFor(len(encoded), len(object.Chunks))
	x.makeSlots(batch, uint32(length))
	batch.keepTogether(len(encoded) + length*replacingLength)

	tier := x.supersede(batch, object.First.KeyHash, object.First.Variant, MaxVariants-1)
	if insertion.Demoted {
		tier = 0
	}

	if insertion.Replaces.Sequence != 0 && x.table.live(insertion.Replaces) {
		x.remove(batch, insertion.Replaces.Slot)
	}

	heat := x.stores[insertion.Head.Store].admit(&object.First, description.Size, max(tier, insertion.Tier))
	object.Slots = x.table.slots.takeChain(object.Slots, length, x.slotLimit())
	x.put(batch, &object, encoded, heat)
	x.addDescription(object.Slots[0], description)

	if description.IsParent() || description.IsSlice {
		batch.noteFeatures(format.FeatureSlices)
	}

	ref := x.table.ref(object.Slots[0])
	batch.noteWritten(insertion.Store, ref)

	return ref, nil
}

// Supersede removes the objects that a new object replaces, when that object goes into
// another book or only into memory. It returns the highest of their tiers.
func (x *Index) Supersede(description *format.Description) (tier uint8) {
	// Most new keys are in no book, and this check needs only the read lock.
	var scratch [4]Found
	if len(x.Find(scratch[:0], description.Key)) == 0 {
		return 0
	}

	batch := x.lock()
	defer x.unlock(batch)

	return x.supersede(batch, x.KeyHash(description.Key), x.VariantHash(description.Vary, description.Variant), MaxVariants)
}

// supersede removes the objects that a new variant replaces (see Found.ReplacedBy), and
// returns the highest of their tiers. If more than limit other variants remain, it also
// removes the oldest.
func (x *Index) supersede(batch batchEditor, hash uint64, variant uint16, limit int) (tier uint8) {
	var scratch [4]Found

	others := slices.DeleteFunc(x.table.find(scratch[:0], hash), func(old Found) bool {
		replaced := old.ReplacedBy(variant)
		if replaced {
			tier = max(tier, x.table.at(old.Slot).heat.Load().Tier())
			x.remove(batch, old.Slot)
		}

		return replaced
	})

	if len(others) > limit {
		oldest := slices.MinFunc(others, CompareAge)
		x.remove(batch, oldest.Slot)
	}

	return tier
}

// put fills the slots that an object has taken, in memory and in the pending batch.
func (x *Index) put(batch batchEditor, object *ledger.Object, description []byte, heat evict.Heat) {
	space := x.stores[object.First.Extent.Store].Space

	if x.config.DebugAlloc {
		checkAllocation(&x.table, space, object)
	}

	object.First.Last, object.First.Tier = len(object.Slots) == 1, heat.Tier()
	x.table.fill(object, heat, space)
	x.table.byKey.Insert(object.Slots[0])
	recordPut(batch, object, description)

	if x.table.slots.Used() > x.slotGoal() {
		x.lowOnSlots.Ring()
	}
}

// recordPut adds one change for each slot of an object. Each carries a part of the description.
func recordPut(batch batchEditor, object *ledger.Object, description []byte) {
	// Freeing a predecessor with more slots may have used up the frame. The chain must
	// not span two frames, because recovery takes half a chain for damage.
	batch.keepTogether(len(description) + len(object.Slots)*format.MaxPutOverhead)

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
		batch.add(&change)
	}
}
