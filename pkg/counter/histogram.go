package counter

import (
	"sync/atomic"
	"time"
)

var latencyBounds = [...]time.Duration{
	50 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond,
	25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond,
	500 * time.Millisecond, time.Second, 2500 * time.Millisecond, 10 * time.Second, time.Minute,
}

// Histogram counts durations. Like Striped, it suits the hit path.
type Histogram struct {
	stripes [stripes]struct {
		sum     atomic.Int64
		buckets [len(latencyBounds) + 1]atomic.Uint64
		_       [cacheLineSize]byte
	}
}

// Distribution is a Histogram's content at one moment, in seconds.
type Distribution struct {
	Name    string // such as "request_duration_seconds"
	Help    string
	Outcome string // distinguishes distributions with the same name, such as "hit"
	Backend string // likewise, for a distribution of one backend

	Count   uint64
	Sum     float64
	Buckets map[float64]uint64 // cumulative: how many durations were at most that long
}

// Observe counts one duration.
func (h *Histogram) Observe(stripe Stripe, duration time.Duration) {
	bucket := 0
	for bucket < len(latencyBounds) && duration > latencyBounds[bucket] {
		bucket++
	}

	part := &h.stripes[stripe%stripes]
	part.buckets[bucket].Add(1)
	part.sum.Add(int64(duration))
}

// Read returns what has been counted, under the given names.
func (h *Histogram) Read(name, help, outcome string) Distribution {
	result := Distribution{Name: name, Help: help, Outcome: outcome, Buckets: map[float64]uint64{}}

	for bucket := range len(latencyBounds) + 1 {
		for i := range h.stripes {
			result.Count += h.stripes[i].buckets[bucket].Load()
		}

		if bucket < len(latencyBounds) {
			result.Buckets[latencyBounds[bucket].Seconds()] = result.Count
		}
	}

	for i := range h.stripes {
		result.Sum += time.Duration(h.stripes[i].sum.Load()).Seconds()
	}

	return result
}
