package bench

import (
	"mse/internal/measure"
	"mse/pkg/bench/internal/testbed"
)

// part holds the sums for a part of the run, such as a phase, a tenth, or one worker's share.
type part struct {
	totals
	found      [testbed.Locations]int64
	refused    int64
	storeReads int64
	writes     Writes
	peak       int64
	end        testbed.Gauges
}

func newPart() *part {
	return &part{totals: newTotals()}
}

// add adds the sums of a part that ran after this one, or at the same time.
func (p *part) add(other *part) {
	p.totals.add(&other.totals)

	for location, count := range other.found {
		p.found[location] += count
	}

	p.refused += other.refused
	p.storeReads += other.storeReads
	p.writes = p.writes.plus(other.writes)
	p.peak = max(p.peak, other.peak)
	p.end = other.end
}

func (p *part) reset() {
	p.latencies.Reset()
	*p = part{totals: totals{latencies: p.latencies}}
}

func (p *part) result(bed *testbed.Testbed) EngineResult {
	reads := p.found[testbed.Nowhere] + p.found[testbed.InMemory] + p.found[testbed.OnDisk]

	return EngineResult{
		Throughput:     p.throughput(),
		Reads:          reads,
		MemoryHitRatio: measure.Ratio(p.found[testbed.InMemory], reads),
		DiskHitRatio:   measure.Ratio(p.found[testbed.OnDisk], reads),
		MissRatio:      measure.Ratio(p.found[testbed.Nowhere], reads),
		StoreReads:     p.storeReads,
		Refused:        p.refused,
		Writes:         p.writes,
		Objects:        p.end.StoreObjects,
		Fill:           bed.EstimatedFill(p.end),
		PayloadShare:   measure.Ratio(p.end.Payload, bed.MemoryTarget()),
		PeakResident:   p.peak,
	}
}
