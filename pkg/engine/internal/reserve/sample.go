package reserve

import (
	"cmp"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/store"
)

const (
	sampledSegments   = 32
	samplesPerSegment = 48

	// The policy would soon evict objects below this rank anyway, so clearing them costs little.
	nearlyEvicted = 0.05
)

// segmentSample is a sample whose slots have been looked up in the book.
type segmentSample struct {
	store.Sample
	live []store.LiveExtent
}

func (c *Cleaner) sampleSegment(segment int) segmentSample {
	sample := c.store.Sample(segment, samplesPerSegment, c.random)
	located := c.book.Locate(make([]store.LiveExtent, 0, len(sample.Slots)), sample.Slots)

	return segmentSample{sample, store.Within(c.store.Bounds(segment), located)}
}

// sampleStore returns a painter that ranks the store's objects, and the sampled segments.
// The segment with the most cold bytes comes first.
func (c *Cleaner) sampleStore() (*evict.Painter, []int) {
	segments := c.pickSegments()
	bySegment := make([]segmentSample, len(segments))

	var sampledBytes int64

	for index, segment := range segments {
		bySegment[index] = c.sampleSegment(segment)
		sampledBytes += bySegment[index].Used
	}

	var samples []evict.Sample

	scale := float64(c.store.Used()) / float64(max(sampledBytes, 1))

	for _, sample := range bySegment {
		weight := scale * weightOf(sample)
		for _, live := range sample.live {
			samples = append(samples, evict.Sample{Heat: live.Heat, Size: live.Size, Weight: weight * float64(live.Extent.Length)})
		}
	}

	painter := evict.NewPainter(c.policy, samples)
	cold := make(map[int]float64, len(segments))

	for index, sample := range bySegment {
		cold[segments[index]] = coldBytes(painter, sample)
	}

	slices.SortFunc(segments, func(a, b int) int { return cmp.Compare(cold[b], cold[a]) })
	c.lastBest = segments[0]

	return painter, segments
}

// pickSegments returns all segments of a small store. For a large store it returns the last
// best segment, its successor (which was probably written next, so is nearly as cold), and
// others at random.
func (c *Cleaner) pickSegments() []int {
	count := c.store.Segments()
	if count <= sampledSegments {
		return c.random.Perm(count)
	}

	segments := []int{c.lastBest, (c.lastBest + 1) % count}
	for len(segments) < sampledSegments {
		if segment := c.random.IntN(count); !slices.Contains(segments, segment) {
			segments = append(segments, segment)
		}
	}

	return segments
}

// weightOf returns how many of a segment's bytes one sampled byte stands for.
func weightOf(sample segmentSample) float64 {
	var sampled int64
	for _, live := range sample.live {
		sampled += live.Extent.Length
	}

	return float64(sample.Used) / float64(max(sampled, 1))
}

// coldBytes estimates the bytes that a segment would give up cheaply. An extent counts in
// full at rank 0, half at nearlyEvicted, and little above that.
func coldBytes(painter *evict.Painter, sample segmentSample) float64 {
	var cold float64
	for _, live := range sample.live {
		cold += float64(live.Extent.Length) * nearlyEvicted / (nearlyEvicted + square(rank(painter, live))/nearlyEvicted)
	}

	return cold*weightOf(sample) + float64(sample.Unlisted)
}

func square(x float64) float64 { return x * x }

// rank returns the share of the store's bytes that would be evicted before an extent's object.
func rank(painter *evict.Painter, live store.LiveExtent) float64 {
	if live.Expired {
		return 0
	}

	return painter.Rank(live.Heat, live.Size)
}
