package store

import (
	"cmp"
	"math"
	"slices"

	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

const (
	// maxTake bounds how much of a run a writer takes at once.
	maxTake = 8 << 20

	// The reserve has three equal parts. The cleaner is woken once writers have used the
	// first. They can use the second while it works. The last is set aside for its moves.
	reserveParts = 3

	// New objects go into small holes once those add up to 1/manyHolesShare of the store.
	manyHolesShare = 64
)

// roomDemand is how writers ask the cleaner for room, and wait for it.
type roomDemand struct {
	// bookStalled ends the wait, because the cleaner cannot make room without a commit.
	bookStalled *signals.Alarm

	bell   signals.Bell // wakes the cleaner
	wanted int64        // the longest run that a waiting writer needs
	round  *round
}

// round is one attempt of the cleaner to make room.
type round struct {
	done  chan struct{}
	stuck bool // nothing could be freed
}

func newRound() *round { return &round{done: make(chan struct{})} }

// Demand is signalled when the reserve runs low.
func (s *Space) Demand() <-chan struct{} { return s.demand.bell }

// Shortfall returns how many bytes the cleaner should add to the reserve. If a writer is
// waiting, wanted is the length of the run that it needs.
func (s *Space) Shortfall() (bytes, wanted int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	wanted = s.demand.wanted
	if wanted > 0 && s.reserve-s.setAside() >= wanted && s.find(max(wanted, s.MinRun), math.MaxInt64) != nil {
		wanted = 0
	}

	if wanted == 0 && s.reserve >= s.Target-s.setAside() {
		return 0, 0
	}

	return max(s.Target-s.reserve, wanted), wanted
}

// EndRound lets the waiting writers try again. If stuck is set, the cleaner has given
// up, and a writer that still finds no room fails.
func (s *Space) EndRound(stuck bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.demand.round.stuck = stuck
	close(s.demand.round.done)
	s.demand.round, s.demand.wanted = newRound(), 0
}

// setAside returns the part of the reserve that only privileged writers may take.
func (s *Space) setAside() int64 { return s.Target / reserveParts }

// allowance returns how much of the reserve a writer may take. The cleaner's moves are
// privileged, and so is a writer's last try before it fails.
func (s *Space) allowance(privileged bool) int64 {
	if privileged {
		return s.reserve
	}

	return s.reserve - s.setAside()
}

// take returns a held run of at least need bytes, or else the round to wait for.
//
// Small holes lie among long-lived objects, so warm objects get them first. Most new objects
// are soon evicted and would leave the same holes again, so they get small holes only when
// there are many.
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
			s.demand.wanted = max(s.demand.wanted, need)
			s.demand.bell.Ring()
		}

		return format.Extent{}, s.demand.round
	}

	return s.carve(*run, need, privileged), nil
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

	return s.carve(segment.free[index], need, privileged), true
}

// find returns the first run with a length from need up to, but not including, below. It
// stays in one segment while that has such runs, so that objects of one age lie together.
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

// carve takes the front of a listed run for a writer, and holds it. It takes the whole run
// if the rest would be too short for the reserve.
func (s *Space) carve(run format.Extent, need int64, privileged bool) format.Extent {
	taken := run
	if length := max(need, s.MinRun, format.RoundDown(min(maxTake, s.allowance(privileged)/2), format.BlockSize)); run.Length-length >= s.MinRun {
		taken.Length = length
	}

	s.unlist(run)
	s.list(s.between(taken.End(), run.End()), format.BlockSize)
	s.hold(taken)

	if s.reserve < s.Target-s.setAside() {
		s.demand.bell.Ring()
	}

	return taken
}

// giveBack ends a writer's hold on a run, and lists the part from the offset unused onwards.
func (s *Space) giveBack(run format.Extent, unused int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.release(run)
	s.list(s.between(unused, run.End()), format.BlockSize)
}

// search returns the position in g.free at which a run with that offset is, or would be.
func (g *segment) search(offset int64) (int, bool) {
	return slices.BinarySearchFunc(g.free, offset, func(run format.Extent, offset int64) int {
		return cmp.Compare(run.Offset, offset)
	})
}

// list offers a free run to writers, merged with its listed neighbours. It refuses a run
// that has no such neighbour and is shorter than least.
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

// tally adds a run to the totals (sign 1), or subtracts it (sign -1).
func (s *Space) tally(segment *segment, run format.Extent, sign int64) {
	segment.listed += sign * run.Length
	s.listed += sign * run.Length

	if run.Length >= s.MinRun {
		s.reserve += sign * run.Length
	}
}
