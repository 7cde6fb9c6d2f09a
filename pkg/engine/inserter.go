package engine

import (
	"sync/atomic"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// inserter takes new and refreshed objects into the cache. It owns the locks that order
// the inserts of one key, the order of fetches, and the memory quota of unfinished bodies.
// It is the only part of the engine that adds an object to a book.
type inserter struct {
	memory      *memoryCache
	books       bookList
	budget      *budget
	categories  *categories
	invalidator *invalidator
	loader      *loader
	parents     *parentIndex
	probation   *probation
	sequence    *book.Sequence
	clock       *clock.Clock
	counters    *counters
	chunkSize   int64 // memcache_chunksize

	order  fetchOrder
	unread unreadSlices

	// incoming is the memory that ephemeral objects hold before their commit.
	incoming quota.Quota

	// pagedWriters counts the unfinished bodies that are cut into pages.
	pagedWriters atomic.Int64
}

// insertPlan says where and under which conditions an object is inserted.
type insertPlan struct {
	ticket   uint64 // a later invalidation that covers the object keeps it out
	fetched  uint64 // the ticket of the fetch; an object from a later fetch is not replaced
	category *category

	target    *onlineStore    // nil for an ephemeral object
	chunks    []format.Extent // the body in the target store, which the caller holds
	firstPage memory.ID       // of an ephemeral body, or memory.None

	// awaited is the store that an ephemeral object is on probation for (see probation.go).
	awaited *onlineStore

	// predecessor is the object that this one refreshes or copies. It must still be in the
	// cache.
	predecessor *Object

	// createdAs is the head record that the writer began with, if CommitAs has replaced it.
	createdAs *format.Head

	// unsaved puts a refreshed head record into memory only. The book keeps the predecessor.
	unsaved bool

	// paged stores even a small body as pages, outside the head record.
	paged bool

	// migrating marks a copy to a store from another store or from memory, which never falls back
	// to memory. A predecessor in another book stays until the caller has made the copy durable.
	migrating bool
	tier      uint8
}

// insert writes an object's head record, and makes the object visible.
//
// Everything that may block comes first. The rest runs while no invalidation can begin. So
// either an invalidation finds the object in the index, or the insert finds the invalidation
// in the log of recent ones.
func (in *inserter) insert(head *format.Head, plan *insertPlan) (at location, err error) {
	head.Sequence = in.sequence.Next()

	var extent format.Extent

	if target := plan.target; target != nil {
		if extent, err = appendHead(head, target); err == nil {
			defer target.Release(extent)
			target.book.Throttle()
		} else if !in.fallBack(plan) {
			return at, ErrNotStored
		}
	}

	// An object that is copied from memory keeps its head record there.
	id := memory.None
	if !plan.migrating || plan.predecessor.location.book == nil {
		if id = in.memory.allocateHead(head, plan.category, false); id != memory.None {
			defer in.memory.Unpin(id)
		}
	}

	hash, err := in.memory.hash(head.Description.Key), ErrNotStored

	in.admit(head, plan, hash, func() {
		in.order.note(hash, head.Sequence, plan.fetched)

		if at, err = in.install(head, plan, extent, id, hash); err == nil && !plan.migrating && !head.Description.IsSlice {
			in.order.noteLatest(&head.Description, hash, plan.fetched)
		}
	})

	if err == nil && at.book == nil {
		in.probation.noteInsert(id, plan)
	}

	return at, err
}

// admit runs install under the locks of an insert, unless the object may no longer be stored.
func (in *inserter) admit(head *format.Head, plan *insertPlan, hash uint64, install func()) {
	description := &head.Description

	underLocks := func() {
		in.withKey(hash, func() {
			if in.invalidator.released.Load() || plan.predecessor != nil && !plan.predecessor.live() {
				return
			}

			if plan.migrating || description.IsSlice || !in.overtaken(description, hash, plan.fetched) {
				in.parents.guardInsert(description, install)
			}
		})
	}

	// An invalidation concerns only the parent, so a slice has no ticket to check.
	if description.IsSlice {
		underLocks()

		return
	}

	// A purge or ban that covers the body's earlier description covers the body too.
	heads := append(make([]*format.Head, 0, 2), head)
	if plan.predecessor != nil {
		heads = append(heads, &plan.predecessor.head)
	} else if plan.createdAs != nil {
		heads = append(heads, plan.createdAs)
	}

	in.invalidator.recent.Admit(plan.ticket, hash, underLocks, heads...)
}

// withKey runs work while no object with that key hash is inserted.
func (in *inserter) withKey(hash uint64, work func()) {
	lock := &in.order.stripeOf(hash).mu
	lock.Lock()
	defer lock.Unlock()

	work()
}

func appendHead(head *format.Head, target *onlineStore) (format.Extent, error) {
	scratch := buffer.Get(int(format.HeadLength(descriptionLength(&head.Description), len(head.Meta), 0)))
	defer scratch.Release()

	prefix := head.AppendPrefix(scratch.Bytes[:0], target.book.UID)

	return target.Append(store.Payload{
		Pieces: [][]byte{prefix, head.Body},
		Warm:   target.book.Warm(target.Index, &head.Description),
		Length: format.RoundUp(int64(len(prefix)+len(head.Body)), format.Granule),
	})
}

// fallBack changes the plan to memory only, and reports whether that is possible: the whole
// body must be in memory.
func (in *inserter) fallBack(plan *insertPlan) bool {
	if len(plan.chunks) > 0 || plan.migrating {
		return false
	}

	plan.target = nil
	in.counters.engine.NoRoom.Add(1)

	return true
}

// install puts an object into its book and into memory, in place of older ones.
func (in *inserter) install(head *format.Head, plan *insertPlan, extent format.Extent, id memory.ID, hash uint64) (at location, err error) {
	description := &head.Description

	if plan.target != nil {
		if at, err = in.insertInBook(head, plan, extent); err != nil && !in.fallBack(plan) {
			return at, ErrNotStored
		}
	}

	if plan.target == nil {
		if id == memory.None {
			return at, ErrNotStored
		}

		if plan.unsaved {
			at, in.memory.Entry(id).Unsaved = plan.predecessor.location, true
		} else {
			in.invalidator.supersede(description, nil)
		}
	}

	if id == memory.None {
		in.memory.removeReplaced(description, hash, id)

		return at, nil
	}

	size, tags := int64(in.memory.Len(id)), description.Tags

	if at.book != nil {
		in.memory.markAsCopy(id, at)
		tags = nil
	} else if plan.firstPage != memory.None {
		in.memory.Follow(id, plan.firstPage)
		size += description.Size
	}

	defer in.memory.removeReplaced(description, hash, id)

	if !in.memory.Publish(id, hash, size, tags) {
		return at, ErrNotStored
	}

	return at, nil
}

func (in *inserter) insertInBook(head *format.Head, plan *insertPlan, extent format.Extent) (location, error) {
	insertion := book.Insertion{
		Store:       plan.target.Store,
		Sequence:    head.Sequence,
		Description: &head.Description,
		Head:        extent,
		Chunks:      plan.chunks,
		Tier:        plan.tier,
		Demoted:     plan.migrating && plan.tier == 0,
	}

	if plan.predecessor != nil && plan.predecessor.location.book == plan.target.book {
		insertion.Replaces = plan.predecessor.location.ref
	}

	if plan.migrating {
		insertion.SoftPurged = plan.predecessor.location.SoftPurged
	} else {
		insertion.Tier = max(plan.tier, in.invalidator.supersede(&head.Description, plan.target.book))
	}

	ref, err := plan.target.book.Insert(insertion)
	if err != nil {
		return location{}, err
	}

	at := plan.target.location()
	at.ref = ref

	return at, nil
}
