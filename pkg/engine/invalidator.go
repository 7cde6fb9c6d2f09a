package engine

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/recent"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// invalidator keeps the promise that purged stays purged. It applies purges and bans to
// memory and to the books, records them for the books that are offline, and makes such a
// book catch up before it serves again.
//
// It removes objects and never adds one. It owns the ban list, the backlogs and the log of
// recent invalidations, which the inserter consults.
type invalidator struct {
	memory   *memoryCache
	books    bookList
	statelog *statelog.Log
	sequence *book.Sequence
	clock    *clock.Clock
	counters *counters
	logger   *slog.Logger
	closed   *signals.Breaker
	compile  BanCompiler
	maxBans  int

	recent   *recent.Log
	bans     banList
	backlogs backlogs

	// rejoin keeps a book from entering service in the middle of an invalidation, which
	// would then reach neither the book nor its list in the statelog. Invalidations share the lock.
	rejoin signals.RWMutex

	// released is set while another process may have the devices: see Engine.Release. It
	// changes only while no invalidation and no insert is in progress, except the insert of a slice.
	released atomic.Bool
}

// init creates the invalidator's own state, once the fields above it are set.
func (v *invalidator) init() {
	v.recent = recent.New(v.maxBans, v.sequence)
	v.backlogs.load(v.statelog, v.books)
	v.bans.init()
}

func (v *invalidator) purgeDurably(purge statelog.Invalidation) (int, error) {
	v.rejoin.RLock()
	defer v.rejoin.RUnlock()

	if v.released.Load() {
		return 0, ErrReleased
	}

	count := v.purge(purge)

	_, err := v.acknowledge(purge, nil)

	return count, err
}

// acknowledge makes an invalidation durable: in each book that is in service and answers, and
// in the statelog for the other books. It returns the terms of the books that it synced.
//
// It also syncs a book in which nothing matched, since a matching object may have been removed
// just before, and that removal may not be durable yet. A book in needSweep counts as reached
// only if its stores answer too.
func (v *invalidator) acknowledge(invalidation statelog.Invalidation, needSweep map[*bookDevice]*book.Book) (reached map[string]uint64, err error) {
	var mu sync.Mutex

	reached = map[string]uint64{}

	_ = v.books.each(func(device *bookDevice) error {
		if needSweep[device] != nil && device.anyStalled() {
			return nil
		}

		if current := device.current.Load(); current != nil && current.SyncUnlessStalled() == nil {
			mu.Lock()
			defer mu.Unlock()

			reached[device.config.ID] = current.Term
		}

		return nil
	})

	// The devices may belong to another process by now.
	if err := v.closed.Err(); err != nil {
		return nil, err
	}

	err = v.statelog.Record(invalidation, reached)

	for _, device := range v.books.all() {
		if _, took := reached[device.config.ID]; !took && device.current.Load() != nil {
			device.unsynced.pending.Ring()
		}
	}

	return reached, err
}

// purge takes effect at once, in memory and in the books that are in service.
func (v *invalidator) purge(purge statelog.Invalidation) (count int) {
	entry := recent.Entry{KeyHash: v.memory.hash(purge.Key), Tags: purge.Tags}

	number := v.recent.Begin(entry, nil)
	defer v.recent.End(number)

	for _, device := range v.books.all() {
		if current := device.current.Load(); current != nil {
			inBook := purgeBook(current, purge)
			count += inBook

			if purge.Tags != nil {
				device.counters.Book.TagPurged.Add(int64(inBook))
			}
		}
	}

	purgeHead := func(id memory.ID) {
		// A copy of a persisted object was counted in its book.
		if v.memory.purgeNode(id, purge.SoftAt) && v.memory.Entry(id).Book == 0 {
			count++
		}
	}

	if purge.Tags != nil {
		v.memory.VisitTagged(purge.Tags, purgeHead)

		return count
	}

	for _, id := range v.memory.Find(nil, entry.KeyHash) {
		purgeHead(id)
		v.memory.Unpin(id)
	}

	return count
}

func (m *memoryCache) purgeNode(id memory.ID, softAt format.Seconds) (purged bool) {
	if softAt == 0 {
		return m.Remove(id)
	}

	m.Entry(id).SoftPurged.CompareAndSwap(0, uint32(softAt))

	return true
}

func purgeBook(target *book.Book, purge statelog.Invalidation) (count int) {
	purgeObject := func(ref book.Ref) {
		if purge.SoftAt != 0 && target.SoftPurge(ref, purge.SoftAt) || purge.SoftAt == 0 && target.Remove(ref) {
			count++
		}
	}

	if purge.Tags == nil {
		for _, found := range target.Find(nil, purge.Key) {
			purgeObject(found.Ref)
		}

		return count
	}

	// A tag may cover the whole book, and each removal takes memory until its commit.
	for ref := range target.Tagged(purge.Tags) {
		purgeObject(ref)
		target.Throttle()
	}

	return count
}

// remove drops all variants of a key without waiting, and returns their number.
func (v *invalidator) remove(key []byte) int {
	if v.released.Load() {
		return 0
	}

	purge := statelog.Invalidation{Key: key}

	count := v.purge(purge)
	v.backlogs.remove(key, func(current *book.Book) { purgeBook(current, purge) })

	return count
}

// removeParent drops the parents with that key and generation, without waiting.
func (v *invalidator) removeParent(key []byte, generation format.GenerationHash) {
	if v.released.Load() {
		return
	}

	matches := func(mark lineage.Mark) bool { return mark.IsParent() && mark.Generation() == generation }

	v.backlogs.remove(key, func(current *book.Book) {
		// A book that has just opened has yet to read which objects are parents, so it drops all variants.
		unread := !current.Parents().Complete()

		for _, found := range current.Find(nil, key) {
			if unread || matches(current.Mark(found.Ref)) {
				current.Remove(found.Ref)
			}
		}
	})

	for _, id := range v.memory.Find(nil, v.memory.hash(key)) {
		if matches(v.memory.Mark(id)) {
			v.memory.Remove(id)
		}

		v.memory.Unpin(id)
	}
}

// supersede removes the objects that a new object replaces, from every book except one. It
// returns their highest tier, which the new object inherits.
func (v *invalidator) supersede(description *format.Description, except *book.Book) (tier uint8) {
	supersedeIn := func(current *book.Book) {
		if current != nil && current != except {
			tier = max(tier, current.Supersede(description))
		}
	}

	v.books.prefetch(description.Key)

	if !description.IsSlice {
		v.backlogs.apply(description.Key, supersedeIn)

		return tier
	}

	// Every copy of a slice has the same bytes, so an offline book may keep its copy.
	for _, device := range v.books.all() {
		supersedeIn(device.current.Load())
	}

	return tier
}
