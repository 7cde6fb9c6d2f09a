package engine

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/doorkeeper"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// A store with admit = "second-request" does not take an object at its first request. The object
// is on probation: it is in memory only, like any ephemeral object, and so has already replaced
// its older versions in every book. It reaches the store in one of three ways:
//
//   - A hit finds it in memory. The hit queues it, and the admitter copies it (admitter.go).
//   - A second client joins its fetch. Its writer then turns to the store (writer_probation.go).
//   - Its fetch is not the first: the filter remembers its key, or the cache has an older version.

const (
	// admittedTier is where an admitted object enters its store: it has had one hit.
	admittedTier = 1

	// The filter takes at most 1/filterShare of the memory target, or else leastFilterBytes.
	filterShare      = 64
	leastFilterBytes = 128 << 10
)

// probation is what the engine remembers of first requests. It does no I/O, and after its first
// use it takes no lock.
type probation struct {
	memory *memoryCache
	books  bookList
	budget *budget

	// tiered is set if the eviction policy has tiers. An object above tier 0 has then had a hit.
	tiered bool

	// The state is made at the first use, which also closes begun. So a cache without a
	// second-request store pays nothing.
	once  sync.Once
	state atomic.Pointer[probationState]
	begun chan struct{}
}

type probationState struct {
	table  *offheap.Table[atomic.Uint64] // of the filter, or nil if that is on the heap
	filter *doorkeeper.Filter
	hits   hitQueue
}

func (p *probation) begin() *probationState {
	p.once.Do(func() {
		bytes, slots := p.capacity()
		length := doorkeeper.TableLength(slots, max(p.budget.target()/filterShare, leastFilterBytes))

		state := new(probationState)

		if table, err := offheap.NewTable[atomic.Uint64](length, offheap.Pages{}); err == nil {
			state.table, state.filter = table, doorkeeper.New(table.Items, bytes)
		} else {
			state.filter = doorkeeper.New(make([]atomic.Uint64, doorkeeper.TableLength(slots, leastFilterBytes)), bytes)
		}

		p.state.Store(state)
		close(p.begun)
	})

	return p.state.Load()
}

// capacity returns the size of the second-request stores in service, and the slots of their books.
func (p *probation) capacity() (bytes, slots int64) {
	for _, device := range p.books.all() {
		var inBook int64

		for _, store := range device.stores {
			if service := store.current.Load(); service != nil && store.waitsForSecondRequest() {
				bytes, inBook = bytes+service.Size, int64(service.book.Geometry.Slots)
			}
		}

		slots += inBook
	}

	return bytes, slots
}

// followStores fits the filter's window to the stores that are now in service.
func (p *probation) followStores() {
	if bytes, _ := p.capacity(); bytes > 0 {
		p.begin().filter.Resize(bytes)
	}
}

func (s *storeDevice) waitsForSecondRequest() bool { return s.config.Admit == conf.AdmitSecondRequest }

// keyOf returns what the filter knows an object by. Each variant must be asked for twice.
func (p *probation) keyOf(description *format.Description) uint64 {
	return p.memory.hash(description.Key) ^ variantOf(description)
}

// repeats notes a fetch, and reports whether an earlier one is remembered.
func (p *probation) repeats(key uint64) bool {
	state := p.begin()
	defer runtime.KeepAlive(state)

	return state.filter.Repeats(key)
}

// noteFirstRequest ages the filter by a body that its store did not take.
func (p *probation) noteFirstRequest(key uint64, size int64) { p.begin().filter.Advance(key, size) }

// awaitedStore is in the Owner of an ephemeral head record that is on probation. It has the number
// of a book, the index of one of the book's stores, and a flag. 0 is no store.
type awaitedStore uint64

const (
	awaitedBookShift = 16

	// awaitedQueued says that a hit has queued the object.
	awaitedQueued awaitedStore = 1 << 63
)

// noteInsert is told of each new ephemeral head record, which is pinned. A refresh is a second
// request, so it queues an object on probation at once.
func (p *probation) noteInsert(id memory.ID, plan *insertPlan) {
	if plan.awaited != nil {
		p.await(id, plan.awaited.device)
	} else if plan.predecessor != nil {
		if store := p.awaitedBy(plan.predecessor.node); store != nil {
			p.await(id, store)
			p.queue(id)
		}
	}
}

// storesThatTake returns the targets that a stored object may move to. It leaves out the
// second-request stores if the object has had only one request.
func (p *probation) storesThatTake(from *onlineStore, ref book.Ref, targets []*onlineStore) []*onlineStore {
	// Without tiers nothing tells whether the object has had a hit, and in doubt it is kept.
	if !p.tiered || from.device.waitsForSecondRequest() || from.book.Tier(ref) > 0 {
		return targets
	}

	return slices.DeleteFunc(slices.Clone(targets), func(to *onlineStore) bool { return to.device.waitsForSecondRequest() })
}

// await puts a pinned ephemeral head record on probation for a store.
func (p *probation) await(id memory.ID, store *storeDevice) {
	p.memory.Entry(id).Owner.Store(uint64(store.book.number)<<awaitedBookShift | uint64(slices.Index(store.book.stores, store)))
}

// awaitedBy returns the store that a pinned head record is on probation for, or nil.
func (p *probation) awaitedBy(id memory.ID) *storeDevice {
	entry := p.memory.Entry(id)

	awaited := awaitedStore(entry.Owner.Load()) &^ awaitedQueued
	if entry.Book != 0 || awaited == 0 {
		return nil
	}

	return p.books.all()[awaited>>awaitedBookShift-1].stores[uint16(awaited)]
}

// noteHit queues an ephemeral object that is on probation. It takes no lock and allocates nothing.
//
// A stale object is about to be refreshed or replaced, and its successor is admitted instead.
func (p *probation) noteHit(o *Object) {
	awaited := awaitedStore(p.memory.Entry(o.node).Owner.Load())
	if awaited == 0 || awaited&awaitedQueued != 0 || o.cold {
		return
	}

	if description := &o.head.Description; description.IsSlice || description.Expires > o.loader.clock.Now().UnixMilli() {
		p.queue(o.node)
	}
}

// queue hands a pinned head record on probation to the admitter, unless it is queued already. If
// the queue is full, the next hit tries again.
func (p *probation) queue(id memory.ID) {
	before := awaitedStore(p.memory.Entry(id).Owner.Or(uint64(awaitedQueued)))

	if before&awaitedQueued == 0 && !p.state.Load().hits.add(id) {
		p.unqueue(id)
	}
}

// isQueued reports whether a pinned node is a head record that a hit has queued.
func (p *probation) isQueued(id memory.ID) bool {
	entry := p.memory.Entry(id)

	return entry.Head && entry.Book == 0 && awaitedStore(entry.Owner.Load())&awaitedQueued != 0
}

// unqueue lets the next hit queue a pinned head record again.
func (p *probation) unqueue(id memory.ID) { p.memory.Entry(id).Owner.And(^uint64(awaitedQueued)) }

// hitQueue is a set of nodes that hits add to without a lock or a shared counter. It does not hold
// the nodes, so a node may have been freed or reused when it is taken.
type hitQueue [16 << 10]atomic.Uint32 // each cell has an ID plus 1, or 0

// add reports whether there was room.
func (q *hitQueue) add(id memory.ID) bool {
	const probes = 8

	for probe := range uint32(probes) {
		if q[(uint32(id)+probe)%uint32(len(q))].CompareAndSwap(0, uint32(id)+1) {
			return true
		}
	}

	return false
}

// drain yields the nodes, and takes them out. Only one goroutine may drain.
func (q *hitQueue) drain(yield func(memory.ID) bool) {
	for index := range q {
		if q[index].Load() != 0 && !yield(memory.ID(q[index].Swap(0)-1)) {
			return
		}
	}
}
