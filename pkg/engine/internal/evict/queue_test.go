package evict

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

const (
	testCapacity = 3000
	testObjects  = 40
)

var policyKinds = rapid.SampledFrom([]conf.Eviction{conf.Tiered, conf.TieredSize, conf.LRU})

type modelObject struct {
	number  uint32
	size    int64
	tier    uint8
	lastUse int // in admissions
}

// modelCache follows the rules of the package doc with one slice, least recently used first.
type modelCache struct {
	objects    []modelObject
	admissions int
}

func (m *modelCache) take(number uint32) modelObject {
	index := slices.IndexFunc(m.objects, func(object modelObject) bool { return object.number == number })
	object := m.objects[index]
	m.objects = slices.Delete(m.objects, index, index+1)

	return object
}

func (m *modelCache) tier(tier uint8) (objects []modelObject, bytes int64) {
	for _, object := range m.objects {
		if object.tier == tier {
			objects, bytes = append(objects, object), bytes+object.size
		}
	}

	return objects, bytes
}

func (m *modelCache) tieredVictim(target int64) uint32 {
	for _, tier := range []uint8{3, 2} {
		for objects, bytes := m.tier(tier); bytes > testCapacity/3; objects, bytes = m.tier(tier) {
			demoted := m.take(objects[0].number)
			demoted.tier--
			m.objects = append(m.objects, demoted)
		}
	}

	order := []uint8{1, 2, 3, 0}
	if _, bytes := m.tier(0); bytes > target {
		order = []uint8{0}
	}

	for _, tier := range order {
		if objects, _ := m.tier(tier); len(objects) > 0 {
			return objects[0].number
		}
	}

	return offheap.None
}

func (m *modelCache) score(object modelObject) float64 {
	return float64(m.admissions-object.lastUse+1) * float64(object.size) / float64(int(1)<<object.tier)
}

// queueTest runs a Queue and the model side by side.
type queueTest struct {
	modelCache
	policy *Policy
	queue  *Queue
}

func (q *queueTest) add(t *rapid.T) {
	number := rapid.Uint32Range(0, testObjects-1).Draw(t, "object")
	if q.queue.Entries[number].Queued() {
		t.Skip("already cached")
	}

	// Each size is in a size class of its own, which makes tiered-size exact.
	size := rapid.SampledFrom([]int64{5, 20, 100, 400}).Draw(t, "size")
	heat := q.policy.Admit(uint64(number), size)
	q.queue.Add(number, heat, size)

	q.admissions++
	q.objects = append(q.objects, modelObject{number, size, heat.Tier(), q.admissions})
}

func (q *queueTest) drawCached(t *rapid.T) uint32 {
	if len(q.objects) == 0 {
		t.Skip("empty")
	}

	return rapid.SampledFrom(q.objects).Draw(t, "cached object").number
}

func (q *queueTest) hit(t *rapid.T) {
	object := q.take(q.drawCached(t))

	wantPromotion := q.policy.kind != conf.LRU && object.tier < format.MaxTier
	if wantPromotion {
		object.tier++
	}

	object.lastUse = q.admissions
	q.objects = append(q.objects, object)

	if promoted := q.policy.Touch(&q.queue.Entries[object.number].Heat); promoted != wantPromotion {
		t.Fatalf("%+v: promoted is %v", object, promoted)
	}

	q.queue.Requeue(object.number)
}

func (q *queueTest) remove(t *rapid.T) {
	q.queue.Remove(q.take(q.drawCached(t)).number)
}

func (q *queueTest) evict(t *rapid.T) {
	victim, want := q.queue.Victim(), uint32(offheap.None)

	switch {
	case len(q.objects) == 0:
	case q.policy.kind == conf.LRU:
		want = q.objects[0].number
	case q.policy.kind == conf.Tiered:
		target, _ := q.policy.limits()
		want = q.tieredVictim(target)
	default:
		// Among equal scores, any object may be the victim.
		highest := -1.0
		for _, object := range q.objects {
			if score := q.score(object); score > highest || score == highest && object.number == victim {
				highest, want = score, object.number
			}
		}
	}

	if victim != want {
		t.Fatalf("the victim is %d, want %d of %+v", victim, want, q.objects)
	}

	if victim != offheap.None {
		q.policy.Evicted(uint64(victim), q.queue.Entries[victim].Heat.Load(), q.take(victim).size, q.queue.Len())
		q.queue.Remove(victim)
	}
}

func (q *queueTest) check(t *rapid.T) {
	var bytes int64

	for _, object := range q.objects {
		bytes += object.size

		if entry := &q.queue.Entries[object.number]; entry.Size() != object.size || entry.Heat.Load().Tier() != object.tier {
			t.Fatalf("%+v has size %d and tier %d", object, entry.Size(), entry.Heat.Load().Tier())
		}
	}

	if q.queue.Len() != len(q.objects) || q.queue.Bytes() != bytes {
		t.Fatalf("%d objects of %d bytes, want %d of %d", q.queue.Len(), q.queue.Bytes(), len(q.objects), bytes)
	}
}

func TestQueueEvictsInTheOrderOfTheRules(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		policy := NewPolicy(policyKinds.Draw(t, "policy"), testCapacity, testObjects)
		q := &queueTest{policy: policy, queue: NewQueue(policy, make([]Entry, testObjects))}

		// Several rounds, with more adds and hits than removals, so that the upper tiers fill.
		for range 4 {
			t.Repeat(map[string]func(*rapid.T){
				"add": q.add, "add more": q.add, "hit": q.hit, "hit more": q.hit, "hit again": q.hit,
				"remove": q.remove, "evict": q.evict, "": q.check,
			})
		}

		for range len(q.objects) + 1 {
			q.evict(t)
		}
	})
}

// A memory hit takes no lock, and so cannot call Requeue.
func TestHitWithoutRequeueStillProtectsAnObject(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		policy := NewPolicy(rapid.SampledFrom([]conf.Eviction{conf.Tiered, conf.LRU}).Draw(t, "policy"), testCapacity, testObjects)
		queue := NewQueue(policy, make([]Entry, testObjects+1))
		wasHit := append(rapid.SliceOfN(rapid.Bool(), 1, testObjects).Draw(t, "hit"), false)

		// Any one of these keeps tier 0 above its target.
		const size = testCapacity / 2

		for number := range wasHit {
			queue.Add(uint32(number), policy.Admit(uint64(number), size), size)
		}

		for number, hit := range wasHit {
			if hit {
				policy.Touch(&queue.Entries[number].Heat)
			}
		}

		for number, hit := range wasHit {
			if hit {
				continue
			}

			if victim := queue.Victim(); victim != uint32(number) {
				t.Fatalf("the victim is %d, want %d", victim, number)
			}

			queue.Remove(uint32(number))
		}
	})
}
