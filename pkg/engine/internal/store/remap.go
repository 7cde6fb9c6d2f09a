package store

import (
	"cmp"
	"math/rand/v2"
	"runtime"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/format"
)

// LiveExtent is one extent of a live object, as the book describes it to the cleaner.
type LiveExtent struct {
	Extent format.Extent
	Slot   uint32 // the slot that locates the extent

	// These describe the whole object. A remap only passes them on.
	First    uint32 // its first slot
	Sequence uint32
	Heat     evict.Heat
	Size     int64
	Expired  bool
	Parent   bool    // evicting it would also cost all its slices
	Rank     float64 // from 0 for the coldest object to 1; set by whoever picks victims
}

// Layout is a segment as a remap found it. Each list is in order of offset.
type Layout struct {
	Bounds format.Extent
	Live   []LiveExtent
	Held   []format.Extent
	Free   []format.Extent

	// Gain is the bytes that the remap added to the reserve.
	Gain int64
}

func byOffset(a, b format.Extent) int { return cmp.Compare(a.Offset, b.Offset) }

// BeginRemap starts to work out a segment's free runs. It returns the slots that may locate
// an extent in the segment, and about how many of them do. The caller looks them up in the
// book, and must pass the result to FinishRemap. A store has one remap at a time.
//
// No lock is held between the two calls, so objects come and go meanwhile. That is safe: Add
// notes each extent that arrives, and an extent that leaves is held until it may be reused.
func (s *Space) BeginRemap(index int) (slots []uint32, live int) {
	segment := &s.segments[index]

	s.mu.Lock()
	list, extents := segment.slots, segment.extents
	segment.slots, segment.mapped, segment.stale = slotList{}, true, false
	s.remapping = segment
	s.mu.Unlock()

	// Nobody else can reach the list now.
	slots = s.lists.every(list, 0, 1)

	s.mu.Lock()
	s.lists.clear(&list)
	s.mu.Unlock()

	// After a large purge most of the slots locate nothing.
	return slots, min(len(slots), extents)
}

// FinishRemap lists, for writers, the space in the segment that is neither live nor held.
// located is what the slots from BeginRemap locate, and the layout reuses its memory.
func (s *Space) FinishRemap(index int, located []LiveExtent) Layout {
	segment := &s.segments[index]
	layout := Layout{Bounds: s.Bounds(index)}
	layout.Live = Within(layout.Bounds, located)

	inBatches(s, layout.Live, func(live LiveExtent) { s.lists.push(&segment.slots, live.Slot) })

	s.mu.Lock()
	layout.Held = s.held(layout.Bounds)
	taken, allowed := slices.Concat(s.arrivals, layout.Held, segment.free), s.allowed
	s.remapping, s.arrivals = nil, s.arrivals[:0]
	s.mu.Unlock()

	slices.SortFunc(layout.Held, byOffset)
	slices.SortFunc(taken, byOffset)

	// The holes stay free without the lock, because writers take only listed runs.
	holes, fragments := findHoles(layout, taken, allowed)

	inBatches(s, holes, func(hole format.Extent) {
		before := s.reserve
		if s.list(hole, leastHole) {
			fragments -= hole.Length
		}

		layout.Gain += s.reserve - before
	})

	s.mu.Lock()
	defer s.mu.Unlock()

	segment.fragments, layout.Free = fragments, slices.Clone(segment.free)
	s.Counters.Remaps.Add(1)

	return layout
}

// inBatches visits items under the lock, and lets writers in between batches. A segment can have
// millions of extents.
func inBatches[T any](s *Space, items []T, visit func(T)) {
	const batchSize = 2048

	for batch := range slices.Chunk(items, batchSize) {
		s.mu.Lock()

		for _, item := range batch {
			visit(item)
		}

		s.mu.Unlock()

		// A mutex does not go to its waiter at once, so the next batch would win it again.
		if len(batch) == batchSize {
			runtime.Gosched()
		}
	}
}

// Within keeps the extents that overlap bounds, once each, in order of offset. It works in place.
func Within(bounds format.Extent, extents []LiveExtent) []LiveExtent {
	extents = slices.DeleteFunc(extents, func(live LiveExtent) bool { return !live.Extent.Overlaps(bounds) })
	slices.SortFunc(extents, func(a, b LiveExtent) int { return byOffset(a.Extent, b.Extent) })

	// A slot that was reused within the segment is listed twice.
	return slices.CompactFunc(extents, func(a, b LiveExtent) bool { return a.Slot == b.Slot })
}

func (s *Space) held(bounds format.Extent) []format.Extent {
	var held []format.Extent

	for extent := range s.holds {
		if extent.Overlaps(bounds) {
			held = append(held, extent)
		}
	}

	return held
}

// findHoles returns the whole blocks within allowed that the live and the taken extents leave
// free, and the total of all gaps.
func findHoles(layout Layout, taken []format.Extent, allowed format.Extent) (holes []format.Extent, free int64) {
	live, at := layout.Live, layout.Bounds.Offset

	skipTo := func(next format.Extent) {
		if next.Offset > at {
			start := format.RoundUp(max(at, allowed.Offset), format.BlockSize)
			end := format.RoundDown(min(next.Offset, allowed.End()), format.BlockSize)

			if free += next.Offset - at; end > start {
				holes = append(holes, format.Extent{Store: layout.Bounds.Store, Offset: start, Length: end - start})
			}
		}

		at = max(at, next.End())
	}

	for len(live) > 0 || len(taken) > 0 {
		if len(taken) == 0 || len(live) > 0 && live[0].Extent.Offset < taken[0].Offset {
			skipTo(live[0].Extent)
			live = live[1:]
		} else {
			skipTo(taken[0])
			taken = taken[1:]
		}
	}

	skipTo(format.Extent{Offset: layout.Bounds.End()})

	return holes, free
}

// DueForRemap picks the segment whose remap would list the most free space, among the segments
// that are due for a remap. A segment is due if space was freed in it, it is emptier than
// segment_remap_threshold, and an eighth of it is unlisted. If room is short, one small run
// is enough, and a segment that was never mapped is due too.
func (s *Space) DueForRemap(short bool) (index int, found bool) {
	const worthwhileShare = 8

	s.mu.Lock()
	defer s.mu.Unlock()

	var most int64

	for candidate := range s.segments {
		segment := &s.segments[candidate]
		size := s.Bounds(candidate).Length
		unlisted := size - segment.used - segment.held - segment.listed - segment.fragments

		belowThreshold := segment.stale && float64(segment.used) < s.remapThreshold*float64(size)
		due := belowThreshold && unlisted >= size/worthwhileShare || short && unlisted >= leastHole && (belowThreshold || !segment.mapped)

		// The header makes the first segment a little shorter. Ignore so small a difference,
		// so that an empty store fills from its start.
		if due && (most == 0 || unlisted > most+format.StoreDataStart) {
			index, most = candidate, unlisted
		}
	}

	return index, most > 0
}

// Sample is a cheap view of one segment, for choosing the segments to remap.
type Sample struct {
	Used     int64
	Unlisted int64    // free but not listed; can be negative, because held bytes may be counted twice
	Slots    []uint32 // some may no longer locate an extent in the segment
}

// Sample picks about count of a segment's slots, evenly spaced from a random start.
func (s *Space) Sample(index, count int, random *rand.Rand) Sample {
	s.mu.Lock()
	defer s.mu.Unlock()

	segment := &s.segments[index]
	stride := max(segment.extents/count, 1)

	return Sample{
		Used:     segment.used,
		Unlisted: s.Bounds(index).Length - segment.used - segment.held - segment.listed,
		Slots:    s.lists.every(segment.slots, random.IntN(stride), stride),
	}
}
