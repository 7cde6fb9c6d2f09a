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

// Painter estimates where an object stands in the order of eviction, by comparing it with a
// sample. The cleaner "paints" the objects of low rank, which marks them for eviction (see the
// setting lru_painted).
type Painter struct {
	policy *Policy
	total  float64

	// Under the tiered policy, tier 0 is ranked apart from the others.
	tier0, others ranking
	target        float64

	// An object of tier 2 or 3 that has been idle longer than this no longer fits in its tier,
	// and is ranked one tier lower. 0 means that the tier is not full.
	overflowIdle [tiers]float64
}

// ranking is a list of samples, sorted so that the first is evicted first.
type ranking struct {
	samples []rankedSample
	weight  float64
}

type rankedSample struct {
	coldness float64
	weight   float64 // the sample's own weight; after sort, the total weight of all colder samples
}

func (r *ranking) add(coldness, weight float64) {
	r.samples = append(r.samples, rankedSample{coldness, weight})
}

func (r *ranking) sort() {
	slices.SortFunc(r.samples, func(a, b rankedSample) int { return cmp.Compare(b.coldness, a.coldness) })

	for index := range r.samples {
		sample := &r.samples[index]
		sample.weight, r.weight = r.weight, r.weight+sample.weight
	}
}

// colder returns the weight that would be evicted before an object.
func (r *ranking) colder(coldness float64) float64 {
	index := sort.Search(len(r.samples), func(index int) bool { return r.samples[index].coldness <= coldness })
	if index == len(r.samples) {
		return r.weight
	}

	return r.samples[index].weight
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
		list, coldness := painter.classify(sample.Heat, sample.Size)
		list.add(coldness, sample.Weight)
		painter.total += sample.Weight
	}

	painter.tier0.sort()
	painter.others.sort()

	return painter
}

// findOverflow sets overflowIdle for a tier that is above its limit. A Queue would move the
// excess down a tier; a Painter only ranks it as if that had happened.
func (p *Painter) findOverflow(samples []Sample, tier uint8, limit float64) {
	var members ranking
	for _, sample := range samples {
		if p.tier(sample.Heat) == tier {
			members.add(p.policy.idle(sample.Heat), sample.Weight)
		}
	}

	members.sort()

	for index, member := range members.samples {
		if members.weight-member.weight <= limit {
			if index > 0 {
				p.overflowIdle[tier] = member.coldness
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

// classify returns the ranking that an object belongs in, and its coldness there.
func (p *Painter) classify(heat Heat, size int64) (*ranking, float64) {
	switch {
	case p.policy.kind == conf.TieredSize:
		return &p.others, p.policy.evictionScore(heat, size)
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
	list, coldness := p.classify(heat, size)
	colder := list.colder(coldness)
	excess := max(p.tier0.weight-p.target, 0)

	if list == &p.others {
		return (excess + colder) / p.total
	}

	// A Queue never evicts from tier 0 while it is within its target. A store may have to,
	// because such objects may be all that is cheap to clear. So they get a rank, which rises
	// towards 1 as the tier shrinks.
	if kept := p.tier0.weight - colder; kept < p.target && p.others.weight > 0 {
		return min(excess/p.total+1-kept/p.target, 1)
	}

	return colder / p.total
}
