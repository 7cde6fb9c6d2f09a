package book

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/tags"
	"mse/pkg/format"
)

// scanBatch is how many slots a long job visits before it lets go of the lock.
const scanBatch = 2048

// Index is the objects of one book, in memory. It does no I/O: it records each change
// in the pending batch, for the committer to write.
//
// A method that takes a batchEditor must be called between lock and unlock.
type Index struct {
	hasher

	config   conf.Book
	clock    *clock.Clock
	counters *Counters
	stores   *storeSet
	pending  *pendingBatch
	down     *signals.Breaker

	memoryLimit atomic.Int64 // for the slots and the tags together
	lowOnSlots  signals.Bell // wakes the housekeeper

	// version is incremented before and after each change, so it is odd during a change. Find
	// searches without the lock, and trusts its result if version was even and has not moved.
	_       cpu.CacheLinePad
	version atomic.Uint64
	mu      sync.RWMutex
	_       cpu.CacheLinePad

	table  slotTable
	tags   *tags.Index
	random *rand.Rand // picks candidates for eviction; seeded so that tests replay

	openBodies map[uint32]*LongBody // by first slot
}

func newIndex(super *format.Superblock, options Options, stores *storeSet, pending *pendingBatch, down *signals.Breaker) (*Index, error) {
	config := options.Config
	quickslotPages := offheap.Pages{Reserved: config.QuickslotReservedHugepages, Transparent: config.QuickslotHugepages}
	slotPages := offheap.Pages{Reserved: config.SlotReservedHugepages, Transparent: config.SlotHugepages}

	x := &Index{
		hasher:     hasher{super.Secret},
		config:     config,
		clock:      options.Clock,
		counters:   options.Counters,
		stores:     stores,
		pending:    pending,
		down:       down,
		openBodies: map[uint32]*LongBody{},
		lowOnSlots: signals.NewBell(),
		random:     rand.New(rand.NewPCG(uint64(super.UID), super.Epoch)),
	}
	x.memoryLimit.Store(math.MaxInt64)

	var err error
	if x.table, err = newSlotTable(super.Slots, quickslotPages); err != nil {
		return nil, err
	}

	if x.tags, err = tags.New(super.Slots, tags.Shape{KeyBits: config.YkeyKeyBits, OwnerBits: config.YkeySlotBits, Pages: slotPages}); err != nil {
		return nil, err
	}

	if quickslotPages != (offheap.Pages{}) || slotPages != (offheap.Pages{}) {
		options.Logger.Info("asked for huge pages", "book", config.ID,
			"quickslots", x.table.entries.Granted.String(), "slots", x.tags.Pages().String())
	}

	return x, nil
}

// lock begins a change. It locks the pending batch together with the index, so the journal
// gets changes in the order in which they took effect, and a Sync covers every change that
// its caller could have seen.
func (x *Index) lock() batchEditor {
	x.mu.Lock()
	x.version.Add(1)

	return x.pending.edit()
}

func (x *Index) unlock(batch batchEditor) {
	batch.close()
	x.version.Add(1)
	x.mu.Unlock()
}

// ifLive runs change under the lock if the object is still in the book, and reports whether it was.
func (x *Index) ifLive(ref Ref, change func(batch batchEditor, first uint32)) bool {
	batch := x.lock()
	defer x.unlock(batch)

	live := x.table.live(ref)
	if live {
		change(batch, ref.Slot)
	}

	return live
}

// Store returns the state of the store with that index, or nil if there is no such store.
func (x *Index) Store(index uint8) *StoreState { return x.stores[index] }

func (x *Index) storeOf(slot uint32) *StoreState { return x.stores[x.table.at(slot).extent().Store] }

// hasher hashes keys with the book's secret, so that clients cannot choose keys that collide.
type hasher struct{ secret uint64 }

// KeyHash returns the hash by which the book knows a key.
func (h hasher) KeyHash(key []byte) uint64 { return format.KeyHash(h.secret, key) }

// VariantHash returns the hash by which the book tells a key's variants apart.
func (h hasher) VariantHash(vary, variant []byte) uint16 {
	return format.VariantHash(h.secret, vary, variant)
}
