package evict

import (
	"cmp"
	"slices"
	"sort"

	"mse/pkg/conf"
	"mse/pkg/format"
)

// Sample is one object that stands for Weight bytes of a store.
type Sample struct {
	Heat   Heat
	Size   int64
	Weight float64
}

// Painter ranks objects by comparing them with a sample.
type Painter struct {
	policy *Policy
	total  float64

	// Under the tiered policy, tier 0 is ranked apart from the others.
	tier0, others ladder
	target        float64

	// An object of tier 2 or 3 that has been idle longer than this has overflowed.
	overflowIdle [tiers]float64
}

// ladder is a sample in the order of eviction.
type ladder struct {
	rungs  []rung
	weight float64
}

type rung struct {
	coldness float64
	weight   float64 // once sorted, of all the colder rungs
}

func (l *ladder) add(coldness, weight float64) {
	l.rungs = append(l.rungs, rung{coldness, weight})
}

func (l *ladder) sort() {
	slices.SortFunc(l.rungs, func(a, b rung) int { return cmp.Compare(b.coldness, a.coldness) })

	for index := range l.rungs {
		rung := &l.rungs[index]
		rung.weight, l.weight = l.weight, l.weight+rung.weight
	}
}

// colder returns the weight that would be evicted before an object.
func (l *ladder) colder(coldness float64) float64 {
	index := sort.Search(len(l.rungs), func(index int) bool { return l.rungs[index].coldness <= coldness })
	if index == len(l.rungs) {
		return l.weight
	}

	return l.rungs[index].weight
}

// NewPainter learns the order of eviction from samples whose weights add up to
// the bytes in use.
func NewPainter(policy *Policy, samples []Sample) *Painter {
	target, upperLimit := policy.limits()
	painter := &Painter{policy: policy, target: float64(max(target, 1)), total: 1}

	if policy.kind == conf.Tiered {
		painter.findOverflow(samples, 3, float64(upperLimit))
		painter.findOverflow(samples, 2, float64(upperLimit))
	}

	for _, sample := range samples {
		ladder, coldness := painter.place(sample.Heat, sample.Size)
		ladder.add(coldness, sample.Weight)
		painter.total += sample.Weight
	}

	painter.tier0.sort()
	painter.others.sort()

	return painter
}

// findOverflow works out which objects a tier has no room for. They are not moved
// down, as in a Queue, but ranked as if they had been.
func (p *Painter) findOverflow(samples []Sample, tier uint8, limit float64) {
	var members ladder
	for _, sample := range samples {
		if p.tier(sample.Heat) == tier {
			members.add(p.policy.idle(sample.Heat), sample.Weight)
		}
	}

	members.sort()

	for index, rung := range members.rungs {
		if members.weight-rung.weight <= limit {
			if index > 0 {
				p.overflowIdle[tier] = rung.coldness
			}

			return
		}
	}
}

func (p *Painter) tier(heat Heat) uint8 {
	tier := heat.Tier()
	for p.overflowIdle[tier] > 0 && p.policy.idle(heat) > p.overflowIdle[tier] {
		tier--
	}

	return tier
}

func (p *Painter) place(heat Heat, size int64) (*ladder, float64) {
	switch {
	case p.policy.kind == conf.TieredSize:
		return &p.others, p.policy.burden(heat, size)
	case p.policy.kind == conf.LRU:
		return &p.others, p.policy.idle(heat)
	case heat.Tier() == 0:
		return &p.tier0, p.policy.idle(heat)
	}

	return &p.others, float64(format.MaxTier-p.tier(heat))*2*stampMask + p.policy.idle(heat)
}

// Rank returns the share of the bytes that would be evicted before an object,
// from 0 for the coldest.
func (p *Painter) Rank(heat Heat, size int64) float64 {
	ladder, coldness := p.place(heat, size)
	colder := ladder.colder(coldness)
	excess := max(p.tier0.weight-p.target, 0)

	if ladder == &p.others {
		return (excess + colder) / p.total
	}

	// What tier 0 holds within its target is safe in a Queue. Here it has a price
	// that rises as the tier shrinks, since it may be all that is cheap to clear.
	if kept := p.tier0.weight - colder; kept < p.target && p.others.weight > 0 {
		return min(excess/p.total+1-kept/p.target, 1)
	}

	return colder / p.total
}
