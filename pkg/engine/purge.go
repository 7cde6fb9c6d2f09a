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

// PurgeTags is like Purge, for the objects that have any of the tags.
func (e *Engine) PurgeTags(tags []string, mode PurgeMode) (int, error) {
	if len(tags) == 0 {
		return 0, nil
	}

	purge := statelog.Invalidation{SoftAt: mode.softAt(e.clock.Now())}
	for _, tag := range tags {
		purge.Tags = append(purge.Tags, []byte(tag))
	}

	count, err := e.purgeDurably(purge)
	e.counters.engine.TagPurged.Add(int64(count))

	return count, err
}

// Remove is a hard Purge that does not wait: a crash may undo it, and it does not
// reach a book that is away.
func (e *Engine) Remove(key []byte) int {
	return e.purge(statelog.Invalidation{Key: key})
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
	entry := recent.Entry{KeyHash: e.hash(purge.Key)}
	for _, tag := range purge.Tags {
		entry.Tags = append(entry.Tags, string(tag))
	}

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

	var heads []memory.ID
	if purge.Tags == nil {
		heads = e.memory.Find(nil, entry.KeyHash)
	}

	for _, tag := range entry.Tags {
		heads = append(heads, e.memory.FindTag(tag)...)
	}

	return count + e.purgeMemory(heads, purge.SoftAt)
}

// purgeMemory purges and unpins nodes, of which some may be listed twice. It returns
// how many were ephemeral objects.
func (e *Engine) purgeMemory(heads []memory.ID, softAt format.Seconds) (count int) {
	slices.Sort(heads)

	for index, id := range heads {
		repeated := index > 0 && id == heads[index-1]
		if !repeated && e.purgeNode(id, softAt) && e.memory.Entry(id).Book == 0 {
			count++
		}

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
	for _, ref := range target.Tagged(purge.Tags) {
		purgeObject(ref)
		target.AwaitLine()
	}

	return count
}
