package evict

import (
	"math/bits"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/offheap"
)

// The tiered-size policy keeps a list for each size class and tier. The classes are powers of
// four, and the last takes everything from 1 GiB.
const sizeClasses = 16

// Entry is one object's node in a Queue. The zero value is in no queue.
type Entry struct {
	Heat Cell

	linkedHeat   Heat // Heat when the object joined its list; a difference means a hit since then
	older, newer uint32
	size         int64 // the object's size + 1, so that 0 means not queued
}

// Queued reports whether the object is in a queue.
func (p *Entry) Queued() bool { return p.size > 0 }

// Size returns the size with which the object was added.
func (p *Entry) Size() int64 { return p.size - 1 }

type list struct {
	oldest, newest uint32
}

// Queue keeps objects in the order in which a Policy evicts them. The caller
// serialises its methods.
//
// A hit need only touch the object's Heat, which takes no lock. The object is then requeued
// lazily, when it would otherwise be the victim. Calling Requeue after each hit makes the
// order exact.
type Queue struct {
	// Entries is indexed by object number. Several queues may share it, and the caller may
	// grow it.
	Entries []Entry

	policy    *Policy
	lists     [sizeClasses * tiers]list
	occupied  uint64 // one bit for each list that is not empty
	tierBytes [tiers]int64
	count     int
}

// NewQueue makes an empty queue.
func NewQueue(policy *Policy, places []Entry) *Queue {
	return &Queue{policy: policy, Entries: places}
}

// Len returns the number of objects.
func (q *Queue) Len() int { return q.count }

// Bytes returns the sum of the objects' sizes.
func (q *Queue) Bytes() int64 {
	return q.tierBytes[0] + q.tierBytes[1] + q.tierBytes[2] + q.tierBytes[3]
}

// Add puts an object at the most recently used end of its tier.
func (q *Queue) Add(object uint32, heat Heat, size int64) {
	entry := &q.Entries[object]
	entry.size = size + 1
	entry.Heat.Store(heat)

	q.link(object, heat)
	q.count++
}

// Remove takes an object out.
func (q *Queue) Remove(object uint32) {
	q.unlink(object)
	q.Entries[object].size = 0
	q.count--
}

// Requeue moves an object to the most recently used end of the tier in its Heat.
func (q *Queue) Requeue(object uint32) {
	q.unlink(object)
	q.link(object, q.Entries[object].Heat.Load())
}

// Victim returns the coldest object without removing it, or offheap.None.
func (q *Queue) Victim() uint32 {
	if q.count == 0 {
		return offheap.None
	}

	// The search is bounded, because concurrent hits could otherwise keep it going for ever.
	for triesLeft := q.count; ; triesLeft-- {
		object := q.candidate()
		if entry := &q.Entries[object]; triesLeft == 0 || entry.Heat.Load() == entry.linkedHeat {
			return object
		}

		q.Requeue(object)
	}
}

func (q *Queue) candidate() uint32 {
	switch q.policy.kind {
	case conf.LRU:
		return q.lists[0].oldest
	case conf.TieredSize:
		return q.highestScoring()
	}

	target, upperLimit := q.policy.limits()
	q.demoteExcess(3, upperLimit)
	q.demoteExcess(2, upperLimit)

	upper := q.occupied &^ 1
	if upper == 0 || q.tierBytes[0] > target {
		return q.lists[0].oldest
	}

	return q.lists[bits.TrailingZeros64(upper)].oldest
}

// demoteExcess moves the oldest objects of a tier down one tier, until the tier is within its
// limit.
func (q *Queue) demoteExcess(tier uint8, limit int64) {
	for triesLeft := q.count; triesLeft > 0 && q.tierBytes[tier] > limit; triesLeft-- {
		object := q.lists[tier].oldest
		if entry := &q.Entries[object]; entry.Heat.Load() == entry.linkedHeat {
			entry.Heat.Store(entry.linkedHeat.with(tier-1, uint32(entry.linkedHeat)))
		}

		q.Requeue(object)
	}
}

// highestScoring compares the oldest object of each list, and returns the object with the
// highest eviction score.
func (q *Queue) highestScoring() uint32 {
	worst, greatest := uint32(offheap.None), -1.0

	for rest := q.occupied; rest != 0; rest &= rest - 1 {
		object := q.lists[bits.TrailingZeros64(rest)].oldest
		entry := &q.Entries[object]

		if evictionScore := q.policy.evictionScore(entry.linkedHeat, entry.Size()); evictionScore > greatest {
			worst, greatest = object, evictionScore
		}
	}

	return worst
}

func (q *Queue) listOf(entry *Entry) int {
	class := 0
	if q.policy.kind == conf.TieredSize {
		class = min((bits.Len64(uint64(entry.size))-1)/2, sizeClasses-1)
	}

	return class*tiers + int(entry.linkedHeat.Tier())
}

func (q *Queue) link(object uint32, heat Heat) {
	entry := &q.Entries[object]
	entry.linkedHeat = heat
	entry.newer = offheap.None

	index := q.listOf(entry)
	list := &q.lists[index]

	if q.occupied&(1<<index) == 0 {
		entry.older, list.oldest = offheap.None, object
	} else {
		entry.older, q.Entries[list.newest].newer = list.newest, object
	}

	list.newest = object
	q.occupied |= 1 << index
	q.tierBytes[heat.Tier()] += entry.Size()
}

func (q *Queue) unlink(object uint32) {
	entry := &q.Entries[object]
	index := q.listOf(entry)
	list := &q.lists[index]

	if entry.older == offheap.None {
		list.oldest = entry.newer
	} else {
		q.Entries[entry.older].newer = entry.newer
	}

	if entry.newer == offheap.None {
		list.newest = entry.older
	} else {
		q.Entries[entry.newer].older = entry.older
	}

	if list.oldest == offheap.None {
		q.occupied &^= 1 << index
	}

	q.tierBytes[entry.linkedHeat.Tier()] -= entry.Size()
}
