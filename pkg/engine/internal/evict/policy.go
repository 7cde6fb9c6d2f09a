// Package evict decides which objects are coldest. It only orders them: it holds no objects,
// takes no locks and does no I/O. The memory cache and the stores do the evicting.
//
// A [Policy] holds the rules. There are four tiers, each ordered by recency. A new object
// enters tier 0, and a hit moves it up one tier. Victims come from tier 0 while it is above
// its target share. Evicted keys are remembered as ghosts. An object whose key is a ghost
// enters tier 1 and adjusts the target: up if it was evicted from tier 0, and otherwise down.
//
// Two types order objects by those rules. A [Queue] keeps linked lists and returns the next
// victim, which suits the memory cache. A [Painter] estimates any object's rank from a sample,
// and needs no memory for each object. That suits a store, which evicts whole runs of
// neighbouring objects.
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

	// When a ghost returns, tier 0's target moves by this share of the object's size.
	ghostTargetStep = 0.1

	// Tiers 2 and 3 each hold at most this share of the capacity.
	upperTierShare = 1.0 / 3
)

// Policy is the eviction state of one store or one shard of memory.
//
// The owner must hold its own lock for Admit, Evicted and Resize, and at least a read lock for
// Remembers. The other methods need no lock. A Painter reads the capacity without a lock, so
// its policy must never be resized.
type Policy struct {
	kind conf.Eviction

	// Time is counted in admissions, so that a hit only reads the clock.
	ticks     atomic.Uint64
	tickShift uint

	capacity int64
	target   atomic.Uint64 // tier 0's target share of the capacity, as float64 bits
	ghosts   ghosts
}

// NewPolicy makes a policy for a cache of capacity bytes that holds up to about that many
// objects.
func NewPolicy(kind conf.Eviction, capacity, objects int64) *Policy {
	// Timestamps have 28 bits and wrap. A large cache gets a slower clock, so that it is
	// refilled at least this many times between wraps.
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

// idle returns the ticks since an object's last use, plus 1 so that it is never 0.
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

	step := ghostTargetStep * float64(size) / float64(p.capacity)
	if origin == fromUpperTier {
		step = -step
	}

	p.setTarget(p.targetShare() + step)

	return newHeat(1, p.now())
}

// Remembers reports whether a key is a ghost, and so would be admitted to tier 1.
func (p *Policy) Remembers(key uint64) bool {
	return p.ghosts.find(key) != nil
}

// Prefetch brings what Admit will read for a key into the processor's cache. The result
// means nothing, but the compiler drops the load unless it is used.
func (p *Policy) Prefetch(key uint64) uint32 { return p.ghosts.prefetch(key) }

// Restore returns the heat of an object that is loaded from a book. tier is its saved tier,
// and age is the number of objects admitted after it.
func (p *Policy) Restore(tier uint8, age uint64) Heat {
	if p.kind == conf.LRU {
		tier = 0
	}

	return newHeat(tier, p.now()-uint32(min(age>>p.tickShift, stampMask/2)))
}

// Touch records a hit and reports whether the object moved up a tier. It takes no lock, so one
// of two simultaneous hits may be lost.
func (p *Policy) Touch(cell *Cell) (promoted bool) {
	before := cell.Load()

	tier := before.Tier()
	if p.kind != conf.LRU {
		tier = min(tier+1, format.MaxTier)
	}

	after := before.with(tier, p.now())

	return after != before && cell.word.CompareAndSwap(uint32(before), uint32(after)) && tier > before.Tier()
}

// Evicted remembers an evicted object's key as a ghost. others is the number of objects that
// remain, which sizes the table of ghosts.
func (p *Policy) Evicted(key uint64, heat Heat, size int64, others int) {
	if p.kind == conf.LRU {
		return
	}

	origin := fromTier0
	if heat.Tier() > 0 {
		origin = fromUpperTier
	}

	p.ghosts.fit(others)
	p.ghosts.add(key, origin, size, p.capacity)
}

// Resize changes the capacity, and with it the limits of the tiers.
func (p *Policy) Resize(capacity int64) {
	p.capacity = max(capacity, 1)
}

// limits returns the bytes that tier 0 aims for, and that tiers 2 and 3 may each hold.
func (p *Policy) limits() (tier0, upper int64) {
	return int64(p.targetShare() * float64(p.capacity)), int64(upperTierShare * float64(p.capacity))
}

// evictionScore orders objects under the tiered-size policy. The highest score is evicted
// first.
func (p *Policy) evictionScore(heat Heat, size int64) float64 {
	return p.idle(heat) * float64(size) / float64(int(1)<<heat.Tier())
}
