package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

const (
	// A store has at least this many segments, unless they would be below leastSegmentSize.
	fewestSegments   = 16
	leastSegmentSize = 256 << 10

	// Once its segments reach ampleSegmentSize, a store gets more of them, up to usualSegments,
	// so that a remap takes little time and memory.
	usualSegments    = 64
	ampleSegmentSize = 16 << 20

	// Each segment costs memory, and some searches visit every segment.
	mostSegments = 128 << 10

	// The reserve is at most this share of the store, whatever reserve_size says.
	maxReserveShare = 0.03

	// MinRun is at most 1/maxRunShare of the store, so that a small store's reserve has several runs.
	maxRunShare = 128

	// leastHole is the smallest free run that is worth a write of its own.
	leastHole = 16 << 10
)

// Space is the map of one store. It belongs to the book and outlives the open Store, so
// that the book can account for the objects of a store that is offline.
//
// A byte must not be reused while it belongs to a live object, or while it is held. Writers
// hold the extents that they have not yet inserted in the book. Readers hold the extents that
// they may still read. The book holds an extent that it has freed until the removal is
// durable. A remap derives the free runs from the live and the held extents, so no free list
// is stored on disk.
type Space struct {
	Index    uint8
	Size     int64
	Counters *counter.Store

	// Target is the size of reserve that the cleaner aims for. Only runs of at least MinRun count.
	Target int64
	MinRun int64

	segmentSize    int64
	remapThreshold float64

	// roughlyUsed follows used in steps. Every insert compares the stores by it, so it must
	// seldom change, and must not share a cache line with the lock.
	roughlyUsed atomic.Int64
	_           cpu.CacheLinePad

	mu        sync.Mutex
	segments  []segment
	lists     *slotLists
	heldBytes int64
	holds     map[format.Extent]int
	used      int64         // bytes of live extents
	listed    int64         // bytes of listed runs
	reserve   int64         // bytes of listed runs of at least MinRun
	cursor    int           // the segment that runs are taken from
	allowed   format.Extent // no run outside it is listed
	demand    roomDemand

	remapping *segment        // between BeginRemap and FinishRemap
	arrivals  []format.Extent // added to that segment since BeginRemap
}

type segment struct {
	slots   slotList
	free    []format.Extent // the listed runs, in order of offset
	extents int             // live ones
	used    int64
	held    int64 // counts overlapping holds twice, and includes live bytes that are held
	listed  int64 // the sum of free
	largest int64 // no run in free is longer

	// fragments is the free bytes that the last remap found in gaps too small to list.
	fragments int64
	mapped    bool // it has been remapped at least once
	stale     bool // something has been freed since the last remap
}

func segmentSize(size int64, config conf.Store) int64 {
	longest := min(config.SegmentSize, size/fewestSegments, max(size/usualSegments, ampleSegmentSize))

	return format.RoundUp(max(longest, leastSegmentSize, size/mostSegments), format.BlockSize)
}

// MinRun returns the shortest free run that counts towards a store's reserve.
func MinRun(size int64, config conf.Store) int64 {
	return format.RoundUp(max(min(config.ReserveMinChunkSize, size/maxRunShare, segmentSize(size, config)/2), leastHole), format.BlockSize)
}

// NewSpace returns a map with no live extents and no listed runs. Writers stop waiting for
// room while bookStalled is raised.
func NewSpace(index uint8, size int64, config conf.Store, counters *counter.Store, bookStalled *signals.Alarm) (*Space, error) {
	segmentSize := segmentSize(size, config)

	s := &Space{
		Index:          index,
		Size:           size,
		Counters:       counters,
		Target:         reserveTarget(size, config),
		MinRun:         MinRun(size, config),
		segmentSize:    segmentSize,
		demand:         roomDemand{bookStalled: bookStalled, bell: signals.NewBell(), round: newRound()},
		remapThreshold: config.SegmentRemapThreshold,
		segments:       make([]segment, (size+segmentSize-1)/segmentSize),
		holds:          map[format.Extent]int{},
		allowed:        format.Extent{Length: size},
	}

	var err error
	s.lists, err = newSlotLists(size, len(s.segments))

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

// each visits the segments that an extent lies in, with its length in each. An extent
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
//
// A segment's list of slots normally shrinks at its next remap. If the list has grown too long
// before that, Add returns the segment. The caller should then check the segment's Slots, and
// pass the outdated ones to ForgetSlots.
func (s *Space) Add(slot uint32, extent format.Extent) (index int, overgrown bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	next := int(extent.Offset / s.segmentSize)

	s.addUsed(extent.Length)
	s.each(extent, func(segment *segment, length int64) {
		segment.used += length
		segment.extents++
		s.lists.push(&segment.slots, slot)

		if segment.slots.count > 2*segment.extents+slotsPerNode {
			index, overgrown = next, true
		}

		if segment == s.remapping {
			s.arrivals = append(s.arrivals, extent)
		}

		next++
	})

	return index, overgrown
}

// Slots returns the slots that are listed for a segment, in no order and with repetitions.
func (s *Space) Slots(segment int) []uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.lists.every(s.segments[segment].slots, 0, 1)
}

// ForgetSlots drops the given slots, and all repetitions, from a segment's list. The slots
// must locate nothing in the segment, so the caller must allow no Add since it checked them.
// A remap may run meanwhile. ForgetSlots sorts gone.
func (s *Space) ForgetSlots(segment int, gone []uint32) {
	slices.Sort(gone)

	s.mu.Lock()
	defer s.mu.Unlock()

	list := &s.segments[segment].slots
	slots := s.lists.every(*list, 0, 1)
	slices.Sort(slots)
	s.lists.clear(list)

	for _, slot := range slices.Compact(slots) {
		if _, isGone := slices.BinarySearch(gone, slot); !isGone {
			s.lists.push(list, slot)
		}
	}
}

// Remove notes that an extent is no longer live. It holds the extent, and the caller releases
// it once the removal is durable.
func (s *Space) Remove(extent format.Extent) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.addUsed(-extent.Length)
	s.hold(extent)
	s.each(extent, func(segment *segment, length int64) {
		segment.used -= length
		segment.extents--
	})
}

func (s *Space) addUsed(bytes int64) {
	const steps = 4096

	s.used += bytes

	if change := s.used - s.roughlyUsed.Load(); max(change, -change) > s.Size/steps {
		s.roughlyUsed.Store(s.used)
	}
}

// RoughlyUnused is Unused to within a 4,096th of the store. It takes no lock.
func (s *Space) RoughlyUnused() int64 {
	return s.Size - format.StoreDataStart - s.roughlyUsed.Load()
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

// RestrictTo forgets all listed runs, and makes later remaps list only the space from start up
// to end. A resize uses it to steer its moves. No other writer may use the store meanwhile.
func (s *Space) RestrictTo(start, end int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.allowed, s.listed, s.reserve, s.cursor = s.between(start, end), 0, 0, 0

	for index := range s.segments {
		s.segments[index].free, s.segments[index].listed = nil, 0
	}
}

// UpdateGauges brings the store's gauges up to date.
func (s *Space) UpdateGauges() {
	s.mu.Lock()
	defer s.mu.Unlock()

	fragmented := -s.reserve
	for index := range s.segments {
		fragmented += s.segments[index].fragments + s.segments[index].listed
	}

	s.Counters.BytesUsed.Store(s.used)
	s.Counters.BytesUnused.Store(s.Size - format.StoreDataStart - s.used)
	s.Counters.BytesFragmented.Store(fragmented)
	s.Counters.Reserve.Store(s.reserve)
	s.Counters.Segments.Store(int64(len(s.segments)))
}

// IsFree reports whether any part of an extent is listed as free.
func (s *Space) IsFree(extent format.Extent) (free bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.each(extent, func(segment *segment, _ int64) {
		free = free || slices.ContainsFunc(segment.free, func(run format.Extent) bool { return run.Overlaps(extent) })
	})

	return free
}
