package evict

import (
	"math/bits"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/offheap"
)

// sizeClasses are powers of four. The last takes everything from 1 GiB.
const sizeClasses = 16

// Place is one object's place in a Queue. The zero value is in no queue.
type Place struct {
	Heat Cell

	filed        Heat // as it was when the object joined its list
	older, newer uint32
	size         int64
}

// Queued reports whether the object is in a queue.
func (p *Place) Queued() bool { return p.size > 0 }

// Size returns the size with which the object was added.
func (p *Place) Size() int64 { return p.size - 1 }

type list struct {
	oldest, newest uint32
}

// Queue keeps objects in the order in which a Policy evicts them. The caller
// serialises its methods.
//
// A hit need only touch the object's Heat, which takes no lock: the object is
// refiled when it would otherwise be the victim. Calling Refile after each hit
// makes the order exact.
type Queue struct {
	// Places is indexed by the objects' numbers. Queues may share it, and its
	// owner may grow it.
	Places []Place

	policy    *Policy
	lists     [sizeClasses * tiers]list
	occupied  uint64 // a bit a list
	tierBytes [tiers]int64
	count     int
}

// NewQueue makes an empty queue.
func NewQueue(policy *Policy, places []Place) *Queue {
	return &Queue{policy: policy, Places: places}
}

// Len returns the number of objects.
func (q *Queue) Len() int { return q.count }

// Bytes returns the sum of the objects' sizes.
func (q *Queue) Bytes() int64 {
	return q.tierBytes[0] + q.tierBytes[1] + q.tierBytes[2] + q.tierBytes[3]
}

// Add puts an object at the warm end of its tier.
func (q *Queue) Add(object uint32, heat Heat, size int64) {
	place := &q.Places[object]
	place.size = size + 1
	place.Heat.Store(heat)

	q.link(object, heat)
	q.count++
}

// Remove takes an object out.
func (q *Queue) Remove(object uint32) {
	q.unlink(object)
	q.Places[object].size = 0
	q.count--
}

// Refile moves an object to the warm end of the tier that its hits have earned.
func (q *Queue) Refile(object uint32) {
	q.unlink(object)
	q.link(object, q.Places[object].Heat.Load())
}

// Victim returns the coldest object without removing it, or offheap.None.
func (q *Queue) Victim() uint32 {
	if q.count == 0 {
		return offheap.None
	}

	// Hits that keep coming must not keep the search going.
	for patience := q.count; ; patience-- {
		object := q.candidate()
		if place := &q.Places[object]; patience == 0 || place.Heat.Load() == place.filed {
			return object
		}

		q.Refile(object)
	}
}

func (q *Queue) candidate() uint32 {
	switch q.policy.kind {
	case conf.LRU:
		return q.lists[0].oldest
	case conf.TieredSize:
		return q.heaviestTail()
	}

	target, upperLimit := q.policy.limits()
	q.overflow(3, upperLimit)
	q.overflow(2, upperLimit)

	upper := q.occupied &^ 1
	if upper == 0 || q.tierBytes[0] > target {
		return q.lists[0].oldest
	}

	return q.lists[bits.TrailingZeros64(upper)].oldest
}

// overflow moves the oldest objects of a tier down until it is within its limit.
func (q *Queue) overflow(tier uint8, limit int64) {
	for patience := q.count; patience > 0 && q.tierBytes[tier] > limit; patience-- {
		object := q.lists[tier].oldest
		if place := &q.Places[object]; place.Heat.Load() == place.filed {
			place.Heat.Store(place.filed.with(tier-1, uint32(place.filed)))
		}

		q.Refile(object)
	}
}

func (q *Queue) heaviestTail() uint32 {
	heaviest, greatest := uint32(offheap.None), -1.0

	for rest := q.occupied; rest != 0; rest &= rest - 1 {
		object := q.lists[bits.TrailingZeros64(rest)].oldest
		place := &q.Places[object]

		if burden := q.policy.burden(place.filed, place.Size()); burden > greatest {
			heaviest, greatest = object, burden
		}
	}

	return heaviest
}

func (q *Queue) listOf(place *Place) int {
	class := 0
	if q.policy.kind == conf.TieredSize {
		class = min((bits.Len64(uint64(place.size))-1)/2, sizeClasses-1)
	}

	return class*tiers + int(place.filed.Tier())
}

func (q *Queue) link(object uint32, heat Heat) {
	place := &q.Places[object]
	place.filed = heat
	place.newer = offheap.None

	index := q.listOf(place)
	list := &q.lists[index]

	if q.occupied&(1<<index) == 0 {
		place.older, list.oldest = offheap.None, object
	} else {
		place.older, q.Places[list.newest].newer = list.newest, object
	}

	list.newest = object
	q.occupied |= 1 << index
	q.tierBytes[heat.Tier()] += place.Size()
}

func (q *Queue) unlink(object uint32) {
	place := &q.Places[object]
	index := q.listOf(place)
	list := &q.lists[index]

	if place.older == offheap.None {
		list.oldest = place.newer
	} else {
		q.Places[place.older].newer = place.newer
	}

	if place.newer == offheap.None {
		list.newest = place.older
	} else {
		q.Places[place.newer].older = place.older
	}

	if list.oldest == offheap.None {
		q.occupied &^= 1 << index
	}

	q.tierBytes[place.filed.Tier()] -= place.Size()
}
