package book

import (
	"cmp"
	"iter"
	"runtime"

	"mse/pkg/format"
)

// maxUnlockedWalk bounds a search without the lock, which a change may lead in a circle.
const maxUnlockedWalk = 4 * MaxVariants

// MaxPrefetched is the most indexes that one call of Prefetch takes.
const MaxPrefetched = 16

// Found is an object whose key has the hash that was asked for. Hashes can collide, so
// only its head record tells whether it has the key.
type Found struct {
	Ref
	WholeSequence uint64
	Head          format.Extent // of the head record
	Variant       uint16        // the variant hash, or 0 if the object does not vary
}

// CompareAge puts the older of two objects first.
func CompareAge(a, b Found) int { return cmp.Compare(a.WholeSequence, b.WholeSequence) }

// ReplacedBy reports whether a new object with the same key and that variant hash takes
// this object's place: they are the same variant, or one of them does not vary.
func (f Found) ReplacedBy(variant uint16) bool {
	return f.Variant == variant || f.Variant == 0 || variant == 0
}

// Find appends the objects that may have a key. Every miss asks every book, so Find takes the
// lock only if a change gets in its way.
func (x *Index) Find(into []Found, key []byte) []Found {
	hash := x.KeyHash(key)

	if version := x.version.Load(); version%2 == 0 {
		if found, complete := x.table.walk(into, hash, maxUnlockedWalk); complete && x.version.Load() == version {
			return found
		}
	}

	x.mu.RLock()
	defer x.mu.RUnlock()

	return x.table.find(into, hash)
}

// Prefetch reads the first entries that Find would read in each index, so that the processor waits for
// those cache misses together, not one after another. The result means nothing.
func Prefetch(indexes []*Index, key []byte) (sum uint64) {
	var firsts [MaxPrefetched]uint32

	for at, x := range indexes {
		firsts[at] = x.table.byKey.First(x.KeyHash(key))
	}

	for at, x := range indexes {
		// The empty chain, whose number is the highest, reads the last slot instead. A branch would stall.
		first := x.table.at(min(firsts[at], x.table.capacity-1))
		firsts[at] = first.next.Load()
		sum += x.version.Load()
	}

	for at, x := range indexes {
		sum += x.table.at(min(firsts[at], x.table.capacity-1)).keyHash()
	}

	runtime.KeepAlive(indexes)

	return sum
}

// Live reports whether an object is still in the book. It takes no lock.
func (x *Index) Live(ref Ref) bool { return x.table.live(ref) }

// State is what a hit needs to know from the book.
type State struct {
	Store      *StoreState
	SoftPurged format.Seconds // the time of the soft purge, or 0
}

// State returns the state of an object, if it is live. It takes no lock.
func (x *Index) State(ref Ref) (state State, live bool) {
	if !x.table.live(ref) {
		return state, false
	}

	entry := x.table.at(ref.Slot)
	if entry.isSoftPurged() {
		state.SoftPurged = format.Seconds(entry.deadline.Load())
	}

	state.Store = x.stores[entry.extent().Store]

	// Check again, because the slot may have passed to another object meanwhile.
	return state, x.table.live(ref)
}

// Deadline returns when the book will drop an object. It is not known for an object
// that is gone or soft-purged.
func (x *Index) Deadline(ref Ref) (deadline format.Seconds, known bool) {
	x.mu.RLock()
	defer x.mu.RUnlock()

	if !x.table.live(ref) {
		return 0, false
	}

	entry := x.table.at(ref.Slot)

	return format.Seconds(entry.deadline.Load()), !entry.isSoftPurged()
}

// Touch records a hit on an object in that store, and returns the object's tier. It takes no lock.
func (x *Index) Touch(ref Ref, in *StoreState) uint8 {
	heat := &x.table.at(ref.Slot).heat
	in.Policy.Touch(heat)

	tier := heat.Load().Tier()
	runtime.KeepAlive(x)

	return tier
}

// Tier returns the tier of an object, without counting a hit. It takes no lock.
func (x *Index) Tier(ref Ref) uint8 {
	tier := x.table.at(ref.Slot).heat.Load().Tier()
	runtime.KeepAlive(x)

	return tier
}

// headExtent returns where the head record of a live object lies now. It takes no lock.
func (x *Index) headExtent(ref Ref) (head format.Extent, live bool) {
	if !x.table.live(ref) {
		return head, false
	}

	// Check again, because the slot may have passed to another object meanwhile.
	if head = x.table.at(ref.Slot).extent(); !x.table.live(ref) {
		return format.Extent{}, false
	}

	return head, true
}

// HoldChunks returns the chunks of a live object. They are held, so they keep their
// bytes even if the object is removed, until the caller releases them.
func (x *Index) HoldChunks(ref Ref) (chunks []format.Extent, live bool) {
	x.mu.RLock()
	defer x.mu.RUnlock()

	if !x.table.live(ref) {
		return nil, false
	}

	chunks = x.table.chunks(ref.Slot)
	x.storeOf(ref.Slot).Hold(chunks...)

	return chunks, true
}

// End returns a slot number above all slots in use.
func (x *Index) End() uint32 {
	x.mu.RLock()
	defer x.mu.RUnlock()

	return x.table.slots.End()
}

// Objects yields the objects in slot order. It holds no lock while it yields, so the
// caller may change the book.
func (x *Index) Objects() iter.Seq[Ref] {
	return func(yield func(Ref) bool) { x.table.objects(x.End())(yield) }
}
