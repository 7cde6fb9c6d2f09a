package store

import (
	"slices"
	"sync"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/format"
)

const (
	// A store has at least this many segments, if they can be of the least size.
	fewestSegments   = 16
	leastSegmentSize = 256 << 10

	// A larger one has more, so that a Remap takes little time and memory.
	usualSegments    = 64
	ampleSegmentSize = 16 << 20

	// Each segment costs memory, and some work looks at them all.
	mostSegments = 128 << 10

	maxReserveShare = 0.03

	// A small store's runs are at most this share of it, so that the reserve has several.
	maxRunShare = 128

	// leastHole is the smallest free run that is worth a write of its own.
	leastHole = 16 << 10
)

// Space is the map of one store. It outlives the device, so that a book can account
// for the objects of a store that is offline.
//
// A byte is in use if an object has it, or if it is held. Writers hold what they
// have not yet entered in the book, readers hold what they may still read, and
// the book holds what it has freed until that is durable. Free runs are derived
// from those two facts by Remap, and are kept nowhere else.
type Space struct {
	Index    uint8
	Size     int64
	Counters *counter.Store

	// Target is the reserve to keep, in runs of at least MinRun.
	Target int64
	MinRun int64

	segmentSize    int64
	remapThreshold float64
	extentOf       func(slot uint32) format.Extent

	mu        sync.Mutex
	segments  []segment
	members   *members
	heldBytes int64
	holds     map[format.Extent]int
	used      int64
	listed    int64
	reserve   int64
	cursor    int           // the segment that runs are taken from
	allowed   format.Extent // no run outside it is listed
	supply    supply

	remapping *segment
	arrivals  []format.Extent // in that segment, since its Remap began
}

type segment struct {
	members memberList
	free    []format.Extent // whole blocks, in order
	extents int
	used    int64
	held    int64 // may count a byte twice, or one that is used
	listed  int64 // the sum of free
	largest int64 // at least that of every run in free

	// crumbs is what the last Remap found free but too small to list.
	crumbs int64
	mapped bool
	stale  bool // something has been freed since the last Remap
}

func segmentSize(size int64, config conf.Store) int64 {
	longest := min(config.SegmentSize, size/fewestSegments, max(size/usualSegments, ampleSegmentSize))

	return format.RoundUp(max(longest, leastSegmentSize, size/mostSegments), format.BlockSize)
}

// MinRun returns the shortest free run that counts towards a store's reserve.
func MinRun(size int64, config conf.Store) int64 {
	return format.RoundUp(max(min(config.ReserveMinChunkSize, size/maxRunShare, segmentSize(size, config)/2), leastHole), format.BlockSize)
}

// NewSpace maps a store in which nothing is known to be free yet. Within Add it may ask
// extentOf what a slot locates, which is empty for a free one.
func NewSpace(index uint8, size int64, config conf.Store, counters *counter.Store, extentOf func(uint32) format.Extent) (*Space, error) {
	segmentSize := segmentSize(size, config)

	s := &Space{
		Index:          index,
		Size:           size,
		Counters:       counters,
		Target:         min(config.ReserveSize, int64(maxReserveShare*float64(size))),
		MinRun:         MinRun(size, config),
		segmentSize:    segmentSize,
		extentOf:       extentOf,
		remapThreshold: config.SegmentRemapThreshold,
		segments:       make([]segment, (size+segmentSize-1)/segmentSize),
		holds:          map[format.Extent]int{},
		allowed:        format.Extent{Length: size},
	}
	s.supply.init()

	var err error
	s.members, err = newMembers(size, len(s.segments))

	return s, err
}

// Segments returns the number of segments.
func (s *Space) Segments() int { return len(s.segments) }

// MaxExtent returns the length of the longest extent that is sure to fit a segment.
func (s *Space) MaxExtent() int64 { return s.segmentSize / 2 }

// Bounds returns the part of a segment that can hold payload.
func (s *Space) Bounds(segment int) format.Extent {
	start := max(int64(segment)*s.segmentSize, format.StoreDataStart)

	return s.between(start, min(int64(segment+1)*s.segmentSize, s.Size))
}

func (s *Space) between(start, end int64) format.Extent {
	return format.Extent{Store: s.Index, Offset: start, Length: end - start}
}

// each visits the segments that an extent lies in, with its length in each. It
// lies in several only if it was written under another segment_size.
func (s *Space) each(extent format.Extent, visit func(segment *segment, length int64)) {
	for at := extent.Offset; at < extent.End(); {
		index := at / s.segmentSize
		end := min((index+1)*s.segmentSize, extent.End())
		visit(&s.segments[index], end-at)
		at = end
	}
}

// Add notes that a slot locates an extent.
func (s *Space) Add(slot uint32, extent format.Extent) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.used += extent.Length
	s.each(extent, func(segment *segment, length int64) {
		segment.used += length
		segment.extents++
		s.members.push(&segment.members, slot)

		if segment.members.count > 2*segment.extents+slotsPerSheet {
			s.prune(segment)
		}

		if segment == s.remapping {
			s.arrivals = append(s.arrivals, extent)
		}
	})
}

// prune drops the members that have left a segment. Usually a Remap comes first.
func (s *Space) prune(pruned *segment) {
	slots := s.members.every(pruned.members, 0, 1)
	slices.Sort(slots)
	s.members.clear(&pruned.members)

	for _, slot := range slices.Compact(slots) {
		if extent := s.extentOf(slot); extent.Store == s.Index {
			s.each(extent, func(segment *segment, _ int64) {
				if segment == pruned {
					s.members.push(&pruned.members, slot)
				}
			})
		}
	}
}

// Remove notes that an extent has left its object, and holds it.
func (s *Space) Remove(extent format.Extent) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.used -= extent.Length
	s.hold(extent)
	s.each(extent, func(segment *segment, length int64) {
		segment.used -= length
		segment.extents--
	})
}

// Used returns the bytes that objects take.
func (s *Space) Used() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.used
}

// Unused returns the bytes that no object takes.
func (s *Space) Unused() int64 {
	return s.Size - format.StoreDataStart - s.Used()
}

// Confine forgets the free runs, and lets later remaps list only what lies from
// start up to end. It is for a resize, when nobody else writes.
func (s *Space) Confine(start, end int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.allowed, s.listed, s.reserve, s.cursor = s.between(start, end), 0, 0, 0

	for index := range s.segments {
		s.segments[index].free, s.segments[index].listed = nil, 0
	}
}

// UpdateGauges brings the counters up to date.
func (s *Space) UpdateGauges() {
	s.mu.Lock()
	defer s.mu.Unlock()

	fragmented := -s.reserve
	for index := range s.segments {
		fragmented += s.segments[index].crumbs + s.segments[index].listed
	}

	s.Counters.BytesUsed.Store(s.used)
	s.Counters.BytesUnused.Store(s.Size - format.StoreDataStart - s.used)
	s.Counters.BytesFragmented.Store(fragmented)
	s.Counters.Reserve.Store(s.reserve)
	s.Counters.Segments.Store(int64(len(s.segments)))
}

// IsFree reports whether any of an extent is listed as free.
func (s *Space) IsFree(extent format.Extent) (free bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.each(extent, func(segment *segment, _ int64) {
		free = free || slices.ContainsFunc(segment.free, func(run format.Extent) bool { return run.Overlaps(extent) })
	})

	return free
}
