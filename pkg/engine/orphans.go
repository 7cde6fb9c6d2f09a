package engine

import (
	"maps"
	"slices"
	"time"

	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

const (
	// orphanInterval is the least time between two scans for orphans.
	orphanInterval = time.Second

	// After a scan the collector rests this many times as long as the scan took.
	orphanRest = 10
)

// orphanCollector removes the slices whose parent has left the cache, to free their room.
// Nothing depends on it for correctness, since no lookup can reach such a slice.
//
// It scans the indexes in memory, and reads no device. Usually it looks only for the
// generations whose parent has just left. After a start, or the return of a book, it checks
// every slice instead, which covers a crash between the removal of a parent and of its slices.
// That full scan waits until the parents of all books are known.
type orphanCollector struct {
	memory   *memoryCache
	books    bookList
	parents  *parentIndex
	counters *counters

	// scanned holds each book's set of parents as of the last full scan. A book that returns has a new set.
	scanned []*lineage.Parents
}

func (c *orphanCollector) run(done <-chan struct{}) {
	timer := time.NewTimer(orphanInterval)
	defer timer.Stop()

	for {
		select {
		case <-timer.C:
		case <-done:
			return
		}

		began := time.Now()
		c.collect()

		// The cap is for a scan that was slow because it waited for a drive.
		timer.Reset(min(max(orphanInterval, orphanRest*time.Since(began)), orphanRest*orphanInterval))
	}
}

func (c *orphanCollector) collect() {
	departed := map[format.GenerationHash]bool{}
	overflow, allKnown := c.memory.Parents.TakeDeparted(departed), true
	devices := c.books.all()
	sets := make([]*lineage.Parents, len(devices))

	for index, device := range devices {
		if sets[index] = device.parents.Load(); sets[index] != nil {
			overflow = sets[index].TakeDeparted(departed) || overflow
		}

		allKnown = allKnown && sets[index].Complete()
	}

	if overflow {
		c.scanned = nil
	}

	// A parent that has only moved to another book, or to memory, has not departed.
	maps.DeleteFunc(departed, func(generation format.GenerationHash, _ bool) bool {
		absent, _ := c.parents.absent(generation)

		return !absent
	})

	full := allKnown && (overflow || !slices.Equal(sets, c.scanned))
	if full {
		c.scanned = sets
	}

	if full || len(departed) > 0 {
		c.removeSlices(c.orphanTest(departed, full))
	}
}

// orphanTest returns the test for one scan.
func (c *orphanCollector) orphanTest(departed map[format.GenerationHash]bool, full bool) func(format.GenerationHash) bool {
	// Neighbouring slices often share a generation, so the last answer is kept.
	var (
		last   format.GenerationHash
		orphan bool
	)

	return func(generation format.GenerationHash) bool {
		if !full && !departed[generation] {
			return false
		}

		if generation != last {
			absent, certain := c.parents.absent(generation)
			last, orphan = generation, absent && (certain || departed[generation])
		}

		return orphan
	}
}

func (c *orphanCollector) removeSlices(isOrphan func(format.GenerationHash) bool) {
	removed := &c.counters.engine.Orphans

	// The janitor removes the copies of persisted slices.
	if c.counters.memory.SlicesEphemeral.Load() > 0 {
		c.memory.Visit(0, c.memory.End(), func(id memory.ID) {
			mark := c.memory.Mark(id)
			if mark.IsSlice() && c.memory.Entry(id).Book == 0 && isOrphan(mark.Generation()) && c.memory.Remove(id) {
				removed.Add(1)
			}
		})
	}

	for _, device := range c.books.all() {
		current := device.current.Load()
		if current == nil {
			continue
		}

		for ref, generation := range current.Slices() {
			if current.Err() != nil {
				break
			}

			if isOrphan(generation) && current.Remove(ref) {
				removed.Add(1)
				current.Throttle()
			}
		}
	}
}
