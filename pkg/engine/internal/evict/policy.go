// Package evict decides which objects are coldest.
//
// A [Policy] holds the rules. There are four tiers, each ordered by recency. A
// new object enters tier 0 and a hit moves it up one. Tier 0 is evicted from while
// it is above its target share. Evicted keys are remembered as ghosts; one that
// returns enters tier 1 and moves the target.
//
// Two things put objects in order under those rules. A [Queue] keeps lists and
// names the one next victim, which suits memory. A [Painter] ranks any object
// from a sample and costs no memory an object, which suits a store, where
// neighbours must go together.
package evict

import (
	"math"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/format"
)

const (
	initialTarget = 0.10
	minTarget     = 0.01
	maxTarget     = 0.50

	// A returning ghost moves the target by this share of its size.
	ghostPull = 0.1

	// Tiers 2 and 3 each hold at most this share of the capacity.
	upperTierShare = 1.0 / 3
)

// Policy is the eviction state of one store or one shard of memory.
//
// Admit, Evicted and Resize need its owner's lock, and Remembers needs that for
// reading. The rest need none, but a Painter needs a policy that is never resized.
type Policy struct {
	kind conf.Eviction

	// Time is counted in admissions, so that a hit only reads the clock.
	ticks     atomic.Uint64
	tickShift uint

	capacity int64
	target   atomic.Uint64 // the bits of tier 0's share of the capacity
	ghosts   ghosts
}

// NewPolicy makes a policy for up to about that many objects.
func NewPolicy(kind conf.Eviction, capacity, objects int64) *Policy {
	// Stamps wrap; a slower clock keeps that rare next to the life of an object.
	const livesPerWrap = 64

	policy := &Policy{kind: kind, capacity: capacity}
	policy.setTarget(initialTarget)

	for objects*livesPerWrap>>policy.tickShift > stampMask {
		policy.tickShift++
	}

	return policy
}

func (p *Policy) targetShare() float64 {
	return math.Float64frombits(p.target.Load())
}

func (p *Policy) setTarget(share float64) {
	p.target.Store(math.Float64bits(min(max(share, minTarget), maxTarget)))
}

func (p *Policy) now() uint32 {
	return uint32(p.ticks.Load() >> p.tickShift)
}

// idle returns the ticks since an object's last use, from 1.
func (p *Policy) idle(heat Heat) float64 {
	return float64((p.now()-uint32(heat))&stampMask) + 1
}

// Admit returns the heat of a new object.
func (p *Policy) Admit(key uint64, size int64) Heat {
	p.ticks.Add(1)

	origin, found := p.ghosts.take(key)
	if !found {
		return newHeat(0, p.now())
	}

	pull := ghostPull * float64(size) / float64(p.capacity)
	if origin == fromAbove {
		pull = -pull
	}

	p.setTarget(p.targetShare() + pull)

	return newHeat(1, p.now())
}

// Remembers reports whether an object would be admitted above tier 0.
func (p *Policy) Remembers(key uint64) bool {
	return p.ghosts.find(key) != nil
}

// Prefetch brings what Admit will read for a key into the processor's cache. The result
// means nothing, but the compiler drops the load unless it is used.
func (p *Policy) Prefetch(key uint64) uint32 { return p.ghosts.fetch(key) }

// Restore returns the heat of an object that was in that tier, and has seen age
// others admitted since.
func (p *Policy) Restore(tier uint8, age uint64) Heat {
	if p.kind == conf.LRU {
		tier = 0
	}

	return newHeat(tier, p.now()-uint32(min(age>>p.tickShift, stampMask/2)))
}

// Touch records a hit and reports whether the object moved up. It takes no lock,
// and of two hits at once one may be lost.
func (p *Policy) Touch(cell *Cell) (promoted bool) {
	before := cell.Load()

	tier := before.Tier()
	if p.kind != conf.LRU {
		tier = min(tier+1, format.MaxTier)
	}

	after := before.with(tier, p.now())

	return after != before && cell.word.CompareAndSwap(uint32(before), uint32(after)) && tier > before.Tier()
}

// Evicted remembers an object that had to go while that many others stayed.
func (p *Policy) Evicted(key uint64, heat Heat, size int64, others int) {
	if p.kind == conf.LRU {
		return
	}

	origin := fromTier0
	if heat.Tier() > 0 {
		origin = fromAbove
	}

	p.ghosts.fit(others)
	p.ghosts.add(key, origin, size, p.capacity)
}

// Resize changes the capacity of which the shares are taken.
func (p *Policy) Resize(capacity int64) {
	p.capacity = max(capacity, 1)
}

// limits returns the bytes that tier 0 aims for, and that tiers 2 and 3 may each hold.
func (p *Policy) limits() (tier0, upper int64) {
	return int64(p.targetShare() * float64(p.capacity)), int64(upperTierShare * float64(p.capacity))
}

// burden is what tiered-size evicts by.
func (p *Policy) burden(heat Heat, size int64) float64 {
	return p.idle(heat) * float64(size) / float64(int(1)<<heat.Tier())
}
