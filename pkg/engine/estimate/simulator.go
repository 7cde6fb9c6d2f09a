package estimate

import (
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/evict"
)

// lookAhead is how many requests have their memory fetched together.
const lookAhead = 32

// Request is one use of an object, whose number counts up from 0.
type Request struct {
	Object uint32
	Hit    bool // set by Run
	Size   int64
}

// Simulator is a cache that holds only sizes. It belongs to one goroutine at a time.
type Simulator struct {
	policy   *evict.Policy
	queue    *evict.Queue
	capacity int64

	// Only the objects that it holds have a place, so that a small cache stays within
	// the processor's.
	placeOf  []uint32 // by object; 0 for one that is not held
	objectAt []uint32 // by place
	vacant   []uint32
	most     int

	fetched uint32 // only keeps the compiler from dropping the loads of fetch
}

// NewSimulator makes an empty cache of capacity bytes.
func NewSimulator(eviction conf.Eviction, capacity int64) *Simulator {
	policy := evict.NewPolicy(eviction, max(capacity, 1), 0)

	return &Simulator{policy: policy, queue: evict.NewQueue(policy, make([]evict.Place, 1)), capacity: capacity, objectAt: []uint32{0}}
}

// Run serves requests in order. A hit keeps the size that the object had, and an
// object that is larger than the cache is never admitted.
func (s *Simulator) Run(requests []Request) {
	for coming := range slices.Chunk(requests, lookAhead) {
		s.fetch(coming)

		for index := range coming {
			request := &coming[index]
			request.Hit = s.serve(request.Object, request.Size)
		}
	}
}

// fetch loads what the requests will need. Nothing here waits for a load, so their
// misses in the processor's cache overlap.
func (s *Simulator) fetch(coming []Request) {
	for _, request := range coming {
		if int(request.Object) >= len(s.placeOf) {
			s.placeOf = doubled(s.placeOf, int(request.Object)+1)
		}

		s.fetched += s.placeOf[request.Object] + s.policy.Prefetch(uint64(request.Object))
	}

	for _, request := range coming {
		s.fetched += uint32(s.queue.Places[s.placeOf[request.Object]].Size())
	}
}

// doubled lengthens a slice to at least length. Append would grow a long one by only
// a quarter, and so copy it four times as much.
func doubled[T any](items []T, length int) []T {
	longer := make([]T, max(length, 2*len(items)))
	copy(longer, items)

	return longer
}

func (s *Simulator) serve(object uint32, size int64) (hit bool) {
	if place := s.placeOf[object]; place != 0 {
		s.policy.Touch(&s.queue.Places[place].Heat)
		s.queue.Refile(place)

		return true
	}

	if size > s.capacity {
		return false
	}

	place := s.vacantPlace()
	s.placeOf[object], s.objectAt[place] = place, object
	s.queue.Add(place, s.policy.Admit(uint64(object), size), size)

	for s.queue.Bytes() > s.capacity {
		s.evict(s.queue.Victim())
	}

	s.most = max(s.most, s.queue.Len())

	return false
}

func (s *Simulator) vacantPlace() uint32 {
	if last := len(s.vacant) - 1; last >= 0 {
		place := s.vacant[last]
		s.vacant = s.vacant[:last]

		return place
	}

	place := s.queue.Len() + 1
	if place == len(s.objectAt) {
		s.objectAt, s.queue.Places = doubled(s.objectAt, place+1), doubled(s.queue.Places, place+1)
	}

	return uint32(place)
}

func (s *Simulator) evict(victim uint32) {
	object, place := s.objectAt[victim], &s.queue.Places[victim]

	s.policy.Evicted(uint64(object), place.Heat.Load(), place.Size(), s.queue.Len())
	s.queue.Remove(victim)

	s.placeOf[object] = 0
	s.vacant = append(s.vacant, victim)
}

// MostObjects returns the most objects that the cache has held at once.
func (s *Simulator) MostObjects() int { return s.most }
