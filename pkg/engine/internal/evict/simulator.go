package evict

import (
	"slices"

	"mse/pkg/conf"
)

// Simulator is a cache that holds only sizes.
type Simulator struct {
	policy   *Policy
	queue    *Queue
	capacity int64
}

// NewSimulator makes an empty cache of capacity bytes.
func NewSimulator(kind conf.Eviction, capacity int64) *Simulator {
	policy := NewPolicy(kind, max(capacity, 1), 0)

	return &Simulator{policy: policy, queue: NewQueue(policy, nil), capacity: capacity}
}

// Request asks for an object, and admits it after a miss if it can fit.
func (s *Simulator) Request(object uint32, size int64) (hit bool) {
	queue := s.queue
	if missing := int(object) + 1 - len(queue.Places); missing > 0 {
		queue.Places = slices.Grow(queue.Places, max(missing, len(queue.Places)))
		queue.Places = queue.Places[:cap(queue.Places)]
	}

	if place := &queue.Places[object]; place.Queued() {
		s.policy.Touch(&place.Heat)
		queue.Refile(object)

		return true
	}

	if size > s.capacity {
		return false
	}

	queue.Add(object, s.policy.Admit(uint64(object), size), size)

	for queue.Bytes() > s.capacity {
		victim := queue.Victim()
		place := &queue.Places[victim]
		s.policy.Evicted(uint64(victim), place.Heat.Load(), place.Size(), queue.Len())
		queue.Remove(victim)
	}

	return false
}

// Objects returns how many objects the cache holds.
func (s *Simulator) Objects() int {
	return s.queue.Len()
}
