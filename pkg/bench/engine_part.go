package bench

import "mse/pkg/bench/internal/measure"

// part adds up a stretch of the run.
type part struct {
	effort
	found      [tiers]int64
	refused    int64
	storeReads int64
	writes     Writes
	peak       int64
	end        gauges
}

func newPart() *part {
	return &part{effort: newEffort()}
}

// add takes in a stretch that came later, or ran beside this one.
func (p *part) add(other *part) {
	p.effort.add(&other.effort)

	for tier, count := range other.found {
		p.found[tier] += count
	}

	p.refused += other.refused
	p.storeReads += other.storeReads
	p.writes = p.writes.plus(other.writes)
	p.peak = max(p.peak, other.peak)
	p.end = other.end
}

func (p *part) reset() {
	p.latencies.Reset()
	*p = part{effort: effort{latencies: p.latencies}}
}

func (p *part) result(bed *testbed) EngineResult {
	reads := p.found[nowhere] + p.found[inMemory] + p.found[onDisk]

	return EngineResult{
		Throughput:     p.throughput(),
		Reads:          reads,
		MemoryHitRatio: measure.Ratio(p.found[inMemory], reads),
		DiskHitRatio:   measure.Ratio(p.found[onDisk], reads),
		MissRatio:      measure.Ratio(p.found[nowhere], reads),
		StoreReads:     p.storeReads,
		Refused:        p.refused,
		Writes:         p.writes,
		Objects:        p.end.storeObjects,
		Fill:           bed.estimatedFill(p.end),
		PayloadShare:   measure.Ratio(p.end.payload, bed.env.MemoryTarget.Bytes),
		PeakResident:   p.peak,
	}
}
