package store

import (
	"cmp"
	"math"
	"slices"

	"mse/pkg/engine/internal/latch"
	"mse/pkg/format"
)

const (
	// maxSlice bounds what a writer takes of a run at once.
	maxSlice = 8 << 20

	// One part of the reserve in this many is kept for moving hot objects, and the
	// cleaner is called once as much again is all that is left.
	reserveParts = 3

	// Small holes are many once they add up to this part of the store.
	manyHolesShare = 64
)

// supply is how writers and the cleaner wait for each other.
type supply struct {
	demand latch.Bell
	wanted int64 // the longest run that a waiting writer needs
	round  *round
}

// round is one effort of the cleaner.
type round struct {
	done  chan struct{}
	stuck bool // nothing could be freed
}

func (s *supply) init() {
	s.demand = latch.NewBell()
	s.round = &round{done: make(chan struct{})}
}

// Demand is signalled when the reserve runs low.
func (s *Space) Demand() <-chan struct{} { return s.supply.demand }

// Shortfall returns how many bytes of runs the cleaner should make, and the length
// of run that a waiting writer needs, if one does.
func (s *Space) Shortfall() (bytes, wanted int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	wanted = s.supply.wanted
	if wanted > 0 && s.reserve-s.setAside() >= wanted && s.find(max(wanted, s.MinRun), math.MaxInt64) != nil {
		wanted = 0
	}

	if wanted == 0 && s.reserve >= s.Target-s.setAside() {
		return 0, 0
	}

	return max(s.Target-s.reserve, wanted), wanted
}

// EndRound lets the waiting writers try again. Stuck tells them that it is their
// last chance.
func (s *Space) EndRound(stuck bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.supply.round.stuck = stuck
	close(s.supply.round.done)
	s.supply.round, s.supply.wanted = &round{done: make(chan struct{})}, 0
}

func (s *Space) setAside() int64 { return s.Target / reserveParts }

// allowance returns how much of the reserve a writer may take.
func (s *Space) allowance(privileged bool) int64 {
	if privileged {
		return s.reserve
	}

	return s.reserve - s.setAside()
}

// take returns a held run of at least need bytes, or else the round to wait for.
//
// Small holes lie among objects that have outlived their neighbours, so they go to
// warm ones first. New objects there would soon leave holes again, and get them
// only when there are many.
func (s *Space) take(need int64, warm, privileged bool) (format.Extent, *round) {
	need = format.RoundUp(need, format.BlockSize)

	s.mu.Lock()
	defer s.mu.Unlock()

	var run *format.Extent

	if small := s.listed - s.reserve; small > 0 && need < s.MinRun && (warm || privileged || small > s.Size/manyHolesShare) {
		run = s.find(need, s.MinRun)
	}

	if run == nil && s.allowance(privileged) >= need {
		run = s.find(max(need, s.MinRun), math.MaxInt64)
	}

	if run == nil {
		if !privileged {
			s.supply.wanted = max(s.supply.wanted, need)
			s.supply.demand.Ring()
		}

		return format.Extent{}, s.supply.round
	}

	return s.slice(*run, need, privileged), nil
}

// takeAt is like take, but only for a run that begins at an offset.
func (s *Space) takeAt(offset, need int64, privileged bool) (format.Extent, bool) {
	need = format.RoundUp(need, format.BlockSize)

	s.mu.Lock()
	defer s.mu.Unlock()

	if offset >= s.Size || offset%s.segmentSize == 0 || s.allowance(privileged) < need {
		return format.Extent{}, false
	}

	segment := &s.segments[offset/s.segmentSize]

	index, found := segment.search(offset)
	if !found || segment.free[index].Length < need {
		return format.Extent{}, false
	}

	return s.slice(segment.free[index], need, privileged), true
}

// find returns the first run that fits, staying in one segment while it has any.
func (s *Space) find(need, below int64) *format.Extent {
	for range s.segments {
		if segment := &s.segments[s.cursor]; segment.largest >= need {
			segment.largest = 0

			for index, run := range segment.free {
				if run.Length >= need && run.Length < below {
					segment.largest = s.segmentSize

					return &segment.free[index]
				}

				segment.largest = max(segment.largest, run.Length)
			}
		}

		s.cursor = (s.cursor + 1) % len(s.segments)
	}

	return nil
}

func (s *Space) slice(run format.Extent, need int64, privileged bool) format.Extent {
	taken := run
	if length := max(need, s.MinRun, format.RoundDown(min(maxSlice, s.allowance(privileged)/2), format.BlockSize)); run.Length-length >= s.MinRun {
		taken.Length = length
	}

	s.unlist(run)
	s.list(s.between(taken.End(), run.End()), format.BlockSize)
	s.hold(taken)

	if s.reserve < s.Target-s.setAside() {
		s.supply.demand.Ring()
	}

	return taken
}

// giveBack ends the hold on a run, of which the blocks from an offset on were not used.
func (s *Space) giveBack(run format.Extent, unused int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.release(run)
	s.list(s.between(unused, run.End()), format.BlockSize)
}

func (g *segment) search(offset int64) (int, bool) {
	return slices.BinarySearchFunc(g.free, offset, func(run format.Extent, offset int64) int {
		return cmp.Compare(run.Offset, offset)
	})
}

// list adds a free run, if with its free neighbours it has the least length.
func (s *Space) list(run format.Extent, least int64) bool {
	if run.Length <= 0 {
		return false
	}

	segment := &s.segments[run.Offset/s.segmentSize]
	index, _ := segment.search(run.Offset)
	joined := run

	if index < len(segment.free) && segment.free[index].Offset == run.End() {
		joined.Length += segment.free[index].Length
		s.unlist(segment.free[index])
	}

	if index > 0 && segment.free[index-1].End() == run.Offset {
		index--
		joined = s.between(segment.free[index].Offset, joined.End())
		s.unlist(segment.free[index])
	}

	if joined == run && run.Length < least {
		return false
	}

	segment.free = slices.Insert(segment.free, index, joined)
	segment.largest = max(segment.largest, joined.Length)
	s.tally(segment, joined, 1)

	return true
}

func (s *Space) unlist(run format.Extent) {
	segment := &s.segments[run.Offset/s.segmentSize]
	index, _ := segment.search(run.Offset)

	segment.free = slices.Delete(segment.free, index, index+1)
	s.tally(segment, run, -1)
}

func (s *Space) tally(segment *segment, run format.Extent, sign int64) {
	segment.listed += sign * run.Length
	s.listed += sign * run.Length

	if run.Length >= s.MinRun {
		s.reserve += sign * run.Length
	}
}
