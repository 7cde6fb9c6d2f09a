package engine

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/recent"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// PurgeMode says what a purge does to an object.
type PurgeMode int

const (
	// Hard removes it.
	Hard PurgeMode = iota

	// Soft makes it expire now, so that its grace and keep still apply.
	Soft
)

func (m PurgeMode) softAt(now time.Time) format.Seconds {
	if m == Soft {
		return max(format.SecondsAt(now), 1)
	}

	return 0
}

// Purge purges all variants of a key, and keeps fetches in flight from storing
// any. It returns how many, once no crash and no absent device can undo it.
func (e *Engine) Purge(key []byte, mode PurgeMode) (int, error) {
	count, err := e.purgeDurably(statelog.Invalidation{Key: bytes.Clone(key), SoftAt: mode.softAt(e.clock.Now())})
	e.counters.objects.Purged.Add(int64(count))

	return count, err
}

// tagsPerPurge bounds the memory of a purge. A longer list of tags is purged in parts.
const tagsPerPurge = 8192

// PurgeTags is like Purge, for the objects that have any of the tags. A soft purge of
// more than 8,192 tags may count an object more than once.
func (e *Engine) PurgeTags(tags []string, mode PurgeMode) (total int, err error) {
	for part := range slices.Chunk(tags, tagsPerPurge) {
		purge := statelog.Invalidation{Tags: make([][]byte, len(part)), SoftAt: mode.softAt(e.clock.Now())}
		for index, tag := range part {
			purge.Tags[index] = []byte(tag)
		}

		count, err := e.purgeDurably(purge)
		e.counters.engine.TagPurged.Add(int64(count))

		if total += count; err != nil {
			return total, err
		}
	}

	return total, nil
}

// Remove is a hard Purge that does not wait: a crash within a second may undo it. A book
// that is away drops the key when it returns.
func (e *Engine) Remove(key []byte) int {
	count := e.purge(statelog.Invalidation{Key: key})
	e.backlogs.remove(key)

	return count
}

func (e *Engine) purgeDurably(purge statelog.Invalidation) (int, error) {
	e.returning.RLock()
	defer e.returning.RUnlock()

	count := e.purge(purge)

	_, err := e.acknowledge(purge, nil)

	return count, err
}

// acknowledge makes an invalidation durable: in each book that is in service and
// answers, and in the statelog for the others. It returns the terms of the books that it reached.
//
// Even a book in which it found nothing is synced, since the removal of what it
// would have found may still be waiting. A book that needs a sweep to apply the invalidation
// also needs its stores to answer.
func (e *Engine) acknowledge(invalidation statelog.Invalidation, needSweep map[*bookDevice]*book.Book) (reached map[string]uint64, err error) {
	var mu sync.Mutex

	reached = map[string]uint64{}

	_ = eachBook(e.books, func(device *bookDevice) error {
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
	if err := e.closed.Err(); err != nil {
		return nil, err
	}

	err = e.statelog.Record(invalidation, reached)

	for _, device := range e.books {
		if _, took := reached[device.config.ID]; !took && device.current.Load() != nil {
			device.arrears.owed.Ring()
		}
	}

	return reached, err
}

// purge takes effect at once, in memory and in the books that are in service.
func (e *Engine) purge(purge statelog.Invalidation) (count int) {
	entry := recent.Entry{KeyHash: e.hash(purge.Key), Tags: purge.Tags}

	number := e.recent.Begin(entry, nil)
	defer e.recent.End(number)

	for _, device := range e.books {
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
		if e.purgeNode(id, purge.SoftAt) && e.memory.Entry(id).Book == 0 {
			count++
		}
	}

	if purge.Tags != nil {
		e.memory.VisitTagged(purge.Tags, purgeHead)

		return count
	}

	for _, id := range e.memory.Find(nil, entry.KeyHash) {
		purgeHead(id)
		e.memory.Unpin(id)
	}

	return count
}

func (e *Engine) purgeNode(id memory.ID, softAt format.Seconds) (purged bool) {
	if softAt == 0 {
		return e.memory.Remove(id)
	}

	e.memory.Entry(id).SoftPurged.CompareAndSwap(0, uint32(softAt))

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
		target.AwaitLine()
	}

	return count
}
