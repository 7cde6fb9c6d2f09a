package store

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/format"
)

// Occupant is one extent of a live object.
type Occupant struct {
	Extent format.Extent
	Slot   uint32 // that locates it

	// Of the whole object:
	First    uint32
	Sequence uint32
	Heat     evict.Heat
	Size     int64
	Expired  bool
	Rank     float64 // for the one who chooses among them; see evict.Painter
}

// Locator appends what each of the slots locates now, if anything.
type Locator func(into []Occupant, slots []uint32) []Occupant

// Layout is a segment as a Remap found it. Each list is in order of offset.
type Layout struct {
	Bounds    format.Extent
	Occupants []Occupant
	Held      []format.Extent
	Free      []format.Extent

	// Gain is what the Remap added to the reserve.
	Gain int64
}

func byOffset(a, b format.Extent) int { return cmp.Compare(a.Offset, b.Offset) }

// Remap works out a segment's holes from its live objects, and lists them for
// writers. Only one goroutine may remap a store. The layout takes the memory of reuse.
//
// The book is asked without this lock, while objects come and go. What arrives
// meanwhile is noted, and what leaves is held for as long as it matters.
func (s *Space) Remap(index int, locate Locator, reuse []Occupant) Layout {
	segment := &s.segments[index]
	layout := Layout{Bounds: s.Bounds(index)}

	s.mu.Lock()
	slots := s.members.every(segment.members, 0, 1)
	s.members.clear(&segment.members)
	segment.mapped, segment.stale = true, false
	s.remapping = segment

	// After a large purge most of the slots locate nothing.
	expected := min(len(slots), segment.extents)
	s.mu.Unlock()

	layout.Occupants = s.occupants(slices.Grow(reuse[:0], expected), layout.Bounds, slots, locate)

	s.mu.Lock()
	defer s.mu.Unlock()

	for _, occupant := range layout.Occupants {
		s.members.push(&segment.members, occupant.Slot)
	}

	layout.Held = s.held(layout.Bounds)
	slices.SortFunc(layout.Held, byOffset)

	taken := slices.Concat(s.arrivals, layout.Held, segment.free)
	s.remapping, s.arrivals = nil, s.arrivals[:0]
	slices.SortFunc(taken, byOffset)

	before := s.reserve
	s.listHoles(segment, layout, taken)
	layout.Gain = s.reserve - before

	layout.Free = slices.Clone(segment.free)
	s.Counters.Remaps.Add(1)

	return layout
}

func (s *Space) occupants(into []Occupant, bounds format.Extent, slots []uint32, locate Locator) []Occupant {
	occupants := slices.DeleteFunc(locate(into, slots), func(occupant Occupant) bool {
		return !occupant.Extent.Overlaps(bounds)
	})
	slices.SortFunc(occupants, func(a, b Occupant) int { return byOffset(a.Extent, b.Extent) })

	// A slot that was reused within the segment is listed twice.
	return slices.CompactFunc(occupants, func(a, b Occupant) bool { return a.Slot == b.Slot })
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

// listHoles lists what lies between the occupants and the other taken extents.
func (s *Space) listHoles(segment *segment, layout Layout, taken []format.Extent) {
	occupants, at := layout.Occupants, layout.Bounds.Offset
	segment.crumbs = 0

	skipTo := func(next format.Extent) {
		if next.Offset > at {
			start, end := max(at, s.allowed.Offset), min(next.Offset, s.allowed.End())
			hole := s.between(format.RoundUp(start, format.BlockSize), format.RoundDown(end, format.BlockSize))

			segment.crumbs += next.Offset - at
			if s.list(hole, leastHole) {
				segment.crumbs -= hole.Length
			}
		}

		at = max(at, next.End())
	}

	for len(occupants) > 0 || len(taken) > 0 {
		if len(taken) == 0 || len(occupants) > 0 && occupants[0].Extent.Offset < taken[0].Offset {
			skipTo(occupants[0].Extent)
			occupants = occupants[1:]
		} else {
			skipTo(taken[0])
			taken = taken[1:]
		}
	}

	skipTo(format.Extent{Offset: layout.Bounds.End()})
}

// Neglected returns the segment with the most free bytes that are not listed, of
// those that are due for a Remap. Unless room is short, it takes large holes to be due.
func (s *Space) Neglected(short bool) (index int, found bool) {
	const worthwhileShare = 8

	s.mu.Lock()
	defer s.mu.Unlock()

	var most int64

	for candidate := range s.segments {
		segment := &s.segments[candidate]
		size := s.Bounds(candidate).Length
		unlisted := size - segment.used - segment.held - segment.listed - segment.crumbs

		belowThreshold := segment.stale && float64(segment.used) < s.remapThreshold*float64(size)
		due := belowThreshold && unlisted >= size/worthwhileShare || short && unlisted >= leastHole && (belowThreshold || !segment.mapped)

		// The header makes the first segment a little shorter, which must not put it last.
		if due && (most == 0 || unlisted > most+format.StoreDataStart) {
			index, most = candidate, unlisted
		}
	}

	return index, most > 0
}

// Survey is a glimpse of one segment.
type Survey struct {
	Used      int64
	Unlisted  int64 // free, but not known to writers; less than 0 where readers hold much
	Occupants []Occupant
}

// Survey samples about count of a segment's occupants.
func (s *Space) Survey(index, count int, locate Locator) Survey {
	bounds := s.Bounds(index)

	s.mu.Lock()
	segment := &s.segments[index]
	survey := Survey{Used: segment.used, Unlisted: bounds.Length - segment.used - segment.held - segment.listed}
	stride := max(segment.extents/count, 1)
	slots := s.members.every(segment.members, rand.IntN(stride), stride)
	s.mu.Unlock()

	survey.Occupants = s.occupants(make([]Occupant, 0, len(slots)), bounds, slots, locate)

	return survey
}
