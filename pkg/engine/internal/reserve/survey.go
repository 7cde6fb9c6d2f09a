package reserve

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/store"
)

const (
	surveyedSegments  = 32
	samplesPerSegment = 48

	// Objects ranked below this are what the policy would evict next anyway.
	nextInLine = 0.05
)

// survey samples the store. It returns how to rank its objects, and the sampled
// segments with the most cold bytes first.
func (c *Cleaner) survey() (*evict.Painter, []int) {
	segments := c.pickSegments()
	surveys := make([]store.Survey, len(segments))

	var surveyed int64

	for index, segment := range segments {
		surveys[index] = c.store.Survey(segment, samplesPerSegment, c.book.Locate)
		surveyed += surveys[index].Used
	}

	var samples []evict.Sample

	scale := float64(c.store.Used()) / float64(max(surveyed, 1))

	for _, survey := range surveys {
		weight := scale * weightOf(survey)
		for _, occupant := range survey.Occupants {
			samples = append(samples, evict.Sample{Heat: occupant.Heat, Size: occupant.Size, Weight: weight * float64(occupant.Extent.Length)})
		}
	}

	painter := evict.NewPainter(c.shelf.Policy, samples)
	promise := make(map[int]float64, len(segments))

	for index, survey := range surveys {
		promise[segments[index]] = coldBytes(painter, survey)
	}

	slices.SortFunc(segments, func(a, b int) int { return cmp.Compare(promise[b], promise[a]) })
	c.lastBest = segments[0]

	return painter, segments
}

// pickSegments returns all segments of a small store. Of a large one it returns the
// last best and the one written after it, and others at random.
func (c *Cleaner) pickSegments() []int {
	count := c.store.Segments()
	if count <= surveyedSegments {
		return rand.Perm(count)
	}

	segments := []int{c.lastBest, (c.lastBest + 1) % count}
	for len(segments) < surveyedSegments {
		if segment := rand.IntN(count); !slices.Contains(segments, segment) {
			segments = append(segments, segment)
		}
	}

	return segments
}

// weightOf returns how many of a segment's bytes one sampled byte stands for.
func weightOf(survey store.Survey) float64 {
	var sampled int64
	for _, occupant := range survey.Occupants {
		sampled += occupant.Extent.Length
	}

	return float64(survey.Used) / float64(max(sampled, 1))
}

// coldBytes estimates what clearing a segment's best windows would gain cheaply.
func coldBytes(painter *evict.Painter, survey store.Survey) float64 {
	var cold float64
	for _, occupant := range survey.Occupants {
		cold += float64(occupant.Extent.Length) * nextInLine / (nextInLine + square(rank(painter, occupant))/nextInLine)
	}

	return cold*weightOf(survey) + float64(survey.Unlisted)
}

func square(x float64) float64 { return x * x }

func rank(painter *evict.Painter, occupant store.Occupant) float64 {
	if occupant.Expired {
		return 0
	}

	return painter.Rank(occupant.Heat, occupant.Size)
}
