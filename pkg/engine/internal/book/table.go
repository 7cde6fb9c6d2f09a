package book

import (
	"iter"
	"math"
	"runtime"
	"sync/atomic"

	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// objectsPerBucket is the load of the hash table. At 2 a lookup walks a little
// further than at 1, and the buckets cost two bytes an object instead of four.
const objectsPerBucket = 2

// slotTable has an entry for each slot of the book, and finds objects by key hash.
//
// An object takes a chain of slots. The first slot locates the head record, and names
// the object. Each further slot, a link, locates a chunk of the body, or only holds more
// of a long description.
//
// The index's lock guards the table, except where a method says that it needs none.
type slotTable struct {
	capacity uint32
	entries  *offheap.Table[entry]
	wraps    sequenceWraps
	slots    *slotAllocator // which slots are in use
	byKey    *offheap.Chains
	chains   map[uint32]chain // by first slot, for the few objects that have links

	waypoints map[uint32][]waypoint // by first slot, for long bodies
	marks     *markTable
}

// chain is what an object with links needs beyond the 32 bytes of its first entry.
type chain struct {
	firstLink uint32
	kilobytes uint32 // the sum of its chunks
}

func newSlotTable(capacity uint32, pages offheap.Pages) (t slotTable, err error) {
	t.capacity, t.chains = capacity, map[uint32]chain{}
	t.waypoints, t.marks = map[uint32][]waypoint{}, &markTable{parents: new(lineage.Parents)}

	if t.marks.marks, err = offheap.NewTable[atomic.Uint32](int(capacity), offheap.Pages{}); err != nil {
		return t, err
	}

	if t.entries, err = offheap.NewTable[entry](int(capacity), pages); err != nil {
		return t, err
	}

	if t.wraps.Table, err = offheap.NewTable[uint16](int(capacity), offheap.Pages{}); err != nil {
		return t, err
	}

	if t.byKey, err = offheap.NewChains((*hashedEntries)(t.entries), int(capacity), objectsPerBucket, pages); err != nil {
		return t, err
	}

	t.slots = new(slotAllocator)
	t.slots.Numbers, err = offheap.NewNumbers(capacity)

	return t, err
}

// at returns a slot's entry. The entry lies off the heap, so a caller that holds no lock
// must keep the table alive while it uses the entry.
func (t *slotTable) at(slot uint32) *entry { return &t.entries.Items[slot] }

// ref names the object in a first slot. For any other slot the sequence is 0.
func (t *slotTable) ref(first uint32) Ref { return Ref{first, t.at(first).sequence.Load()} }

// live needs no lock.
func (t *slotTable) live(ref Ref) bool {
	live := ref.Slot < t.capacity && t.at(ref.Slot).sequence.Load() == ref.Sequence
	runtime.KeepAlive(t)

	return live
}

// objects yields the objects whose first slot is below end. It needs no lock.
func (t *slotTable) objects(end uint32) iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		for slot := range end {
			if ref := t.ref(slot); ref.Sequence != 0 && !yield(ref) {
				break
			}
		}

		runtime.KeepAlive(t)
	}
}

// find appends the objects with a key hash.
func (t *slotTable) find(into []Found, hash uint64) []Found {
	into, _ = t.walk(into, hash, math.MaxInt)

	return into
}

// walk is find with a limit on its steps. It is safe without the lock, but its result is then
// right only if the table has not changed meanwhile.
func (t *slotTable) walk(into []Found, hash uint64, steps int) (found []Found, complete bool) {
	slot := t.byKey.First(hash)

	for ; slot != offheap.None && steps > 0; steps-- {
		entry := t.at(slot)
		if entry.keyHash() == hash {
			ref := t.ref(slot)
			into = append(into, Found{ref, t.wraps.whole(ref), entry.extent(), entry.variant()})
		}

		slot = entry.next.Load()
	}

	runtime.KeepAlive(t)

	return into, slot == offheap.None
}

// chain yields an object's slots, first to last. The caller may free each slot as it gets it.
func (t *slotTable) chain(first uint32) iter.Seq2[uint32, *entry] {
	return func(yield func(uint32, *entry) bool) {
		slot, next := first, uint32(offheap.None)
		if t.at(first).role() == chained {
			next = t.chains[first].firstLink
		}

		for yield(slot, t.at(slot)) && next != offheap.None {
			slot, next = next, t.at(next).next.Load()
		}
	}
}

// chunks returns the extents of an object's body, in order.
func (t *slotTable) chunks(first uint32) []format.Extent {
	var chunks []format.Extent

	for slot, entry := range t.chain(first) {
		if chunk := entry.extent(); slot != first && chunk.Length > 0 {
			chunks = append(chunks, chunk)
		}
	}

	return chunks
}

// sizeOf returns the bytes that an object takes in its store, to within a kilobyte.
func (t *slotTable) sizeOf(first uint32) int64 {
	entry := t.at(first)
	if entry.role() == single {
		return entry.extent().Length
	}

	return entry.extent().Length + int64(t.chains[first].kilobytes)<<10
}

// extentOf returns the extent that a slot locates, which is empty for a free slot.
func (t *slotTable) extentOf(slot uint32) format.Extent {
	if entry := t.at(slot); entry.role() != unused {
		return entry.extent()
	}

	return format.Extent{}
}

// liveExtent describes the extent of a slot in use, and the object that it belongs to.
func (t *slotTable) liveExtent(slot uint32, expiry clock.Expiry) store.LiveExtent {
	entry, first := t.at(slot), slot
	if entry.role() == link {
		first = uint32(entry.identity.Load())
	}

	owner := t.at(first)

	return store.LiveExtent{
		Extent:   entry.extent(),
		Slot:     slot,
		First:    first,
		Sequence: owner.sequence.Load(),
		Heat:     owner.heat.Load(),
		Size:     t.sizeOf(first),
		Expired:  owner.expired(expiry),
		Parent:   t.marks.get(first).IsParent(),
	}
}

// fill writes the entries of an object whose slots are already taken, and adds its
// extents to its store's map. The caller then adds the object to byKey.
func (t *slotTable) fill(object *ledger.Object, heat evict.Heat, space *store.Space) {
	first := object.Slots[0]

	var chunkBytes int64

	for ordinal := 1; ordinal < len(object.Slots); ordinal++ {
		chunk := chunkAt(object, ordinal)
		t.at(object.Slots[ordinal]).setLink(first, nextSlot(object, ordinal), chunk)
		t.addToSpace(space, object.Slots[ordinal], chunk)
		chunkBytes += chunk.Length
	}

	if len(object.Slots) > 1 {
		t.chains[first] = chain{firstLink: object.Slots[1], kilobytes: uint32(chunkBytes >> 10)}
	}

	if waypoints := waypointsOf(object); waypoints != nil {
		t.waypoints[first] = waypoints
	}

	t.marks.set(first, lineage.SliceMark(object.First.SliceOf))
	t.wraps.set(first, object.First.Sequence)
	t.at(first).setFirst(&object.First, heat)
	t.addToSpace(space, first, object.First.Extent)
	t.marks.gauge(first, space.Counters).Add(1)
}

// addToSpace tells a store's map that a slot now locates an extent. If a segment's list
// of slots has grown too long, it also tells the map which of them have left the segment.
func (t *slotTable) addToSpace(space *store.Space, slot uint32, extent format.Extent) {
	segment, overgrown := space.Add(slot, extent)
	if !overgrown {
		return
	}

	var gone []uint32

	bounds := space.Bounds(segment)
	for _, listed := range space.Slots(segment) {
		if !t.extentOf(listed).Overlaps(bounds) {
			gone = append(gone, listed)
		}
	}

	space.ForgetSlots(segment, gone)
}

func nextSlot(object *ledger.Object, ordinal int) uint32 {
	if ordinal+1 == len(object.Slots) {
		return offheap.None
	}

	return object.Slots[ordinal+1]
}

// chunkAt returns the extent that a link locates. A link without a chunk gets an empty
// extent that still names the store.
func chunkAt(object *ledger.Object, ordinal int) format.Extent {
	if ordinal > len(object.Chunks) {
		return format.Extent{Store: object.First.Extent.Store}
	}

	return object.Chunks[ordinal-1]
}
