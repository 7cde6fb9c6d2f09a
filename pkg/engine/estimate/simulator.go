package estimate

import (
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/evict"
)

// lookAhead is how many requests have their data prefetched together.
const lookAhead = 32

// Request is one access to an object. Objects are numbered densely from 0.
type Request struct {
	Object uint32
	Hit    bool // set by Run
	Size   int64
}

// Simulator is a cache that tracks only the sizes of objects. It is not safe for concurrent
// use.
type Simulator struct {
	policy   *evict.Policy
	queue    *evict.Queue
	capacity int64

	// Only cached objects have an entry in the queue, so that the queue of a small cache fits
	// in the CPU's cache.
	entryOf     []uint32 // by object; 0 if it is not cached
	objectAt    []uint32 // by entry
	freeEntries []uint32
	mostObjects int

	sink uint32 // keeps the compiler from removing the loads in prefetch
}

// NewSimulator makes an empty cache of capacity bytes.
func NewSimulator(eviction conf.Eviction, capacity int64) *Simulator {
	policy := evict.NewPolicy(eviction, max(capacity, 1), 0)

	return &Simulator{policy: policy, queue: evict.NewQueue(policy, make([]evict.Entry, 1)), capacity: capacity, objectAt: []uint32{0}}
}

// Run serves requests in order. A hit keeps the size that the object had, and an
// object that is larger than the cache is never admitted.
func (s *Simulator) Run(requests []Request) {
	for coming := range slices.Chunk(requests, lookAhead) {
		s.prefetch(coming)

		for index := range coming {
			request := &coming[index]
			request.Hit = s.serve(request.Object, request.Size)
		}
	}
}

// prefetch loads the data that the requests will need. No load here depends on the one before,
// so their CPU cache misses overlap.
func (s *Simulator) prefetch(coming []Request) {
	for _, request := range coming {
		if int(request.Object) >= len(s.entryOf) {
			s.entryOf = grow(s.entryOf, int(request.Object)+1)
		}

		s.sink += s.entryOf[request.Object] + s.policy.Prefetch(uint64(request.Object))
	}

	for _, request := range coming {
		s.sink += uint32(s.queue.Entries[s.entryOf[request.Object]].Size())
	}
}

// grow at least doubles a slice, and makes it at least length long. Append would grow a long
// slice by only a quarter at a time, and so copy four times as much.
func grow[T any](items []T, length int) []T {
	longer := make([]T, max(length, 2*len(items)))
	copy(longer, items)

	return longer
}

func (s *Simulator) serve(object uint32, size int64) (hit bool) {
	if entry := s.entryOf[object]; entry != 0 {
		s.policy.Touch(&s.queue.Entries[entry].Heat)
		s.queue.Requeue(entry)

		return true
	}

	if size > s.capacity {
		return false
	}

	entry := s.freeEntry()
	s.entryOf[object], s.objectAt[entry] = entry, object
	s.queue.Add(entry, s.policy.Admit(uint64(object), size), size)

	for s.queue.Bytes() > s.capacity {
		s.evict(s.queue.Victim())
	}

	s.mostObjects = max(s.mostObjects, s.queue.Len())

	return false
}

func (s *Simulator) freeEntry() uint32 {
	if last := len(s.freeEntries) - 1; last >= 0 {
		entry := s.freeEntries[last]
		s.freeEntries = s.freeEntries[:last]

		return entry
	}

	entry := s.queue.Len() + 1
	if entry == len(s.objectAt) {
		s.objectAt, s.queue.Entries = grow(s.objectAt, entry+1), grow(s.queue.Entries, entry+1)
	}

	return uint32(entry)
}

func (s *Simulator) evict(victim uint32) {
	object, entry := s.objectAt[victim], &s.queue.Entries[victim]

	s.policy.Evicted(uint64(object), entry.Heat.Load(), entry.Size(), s.queue.Len())
	s.queue.Remove(victim)

	s.entryOf[object] = 0
	s.freeEntries = append(s.freeEntries, victim)
}

// MostObjects returns the most objects that the cache has held at once.
func (s *Simulator) MostObjects() int { return s.mostObjects }
