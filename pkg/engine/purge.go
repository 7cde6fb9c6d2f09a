package engine

import (
	"bytes"
	"slices"
	"time"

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

// Purge purges all variants of a key, and keeps fetches in flight from storing any. It returns
// the number of objects, once no crash and no offline device can undo the purge.
func (e *Engine) Purge(key []byte, mode PurgeMode) (int, error) {
	count, err := e.invalidator.purgeDurably(statelog.Invalidation{Key: bytes.Clone(key), SoftAt: mode.softAt(e.clock.Now())})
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

		count, err := e.invalidator.purgeDurably(purge)
		e.counters.engine.TagPurged.Add(int64(count))

		if total += count; err != nil {
			return total, err
		}
	}

	return total, nil
}

// Remove is a hard Purge that does not wait: a crash within a second may undo it. An offline
// book drops the key when it returns.
func (e *Engine) Remove(key []byte) int {
	return e.invalidator.remove(key)
}
