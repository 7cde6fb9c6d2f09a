// Package measure records latencies, and reads the CPU time and memory that the process uses. It
// touches nothing else.
package measure

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const (
	longestLatency    = time.Hour
	finestLatency     = 16 * time.Nanosecond
	significantDigits = 2
)

// Latency sums up a histogram, in microseconds. It is public, as an alias in package bench.
type Latency struct {
	P50  float64 `json:"p50_us"`
	P99  float64 `json:"p99_us"`
	P999 float64 `json:"p99_9_us"`
	Max  float64 `json:"max_us"`
}

// Histogram records durations to within 1%. It is not safe for concurrent use.
type Histogram struct {
	counts *hdrhistogram.Histogram
}

// NewHistogram returns an empty histogram, of about 32 KiB.
func NewHistogram() Histogram {
	return Histogram{hdrhistogram.New(int64(finestLatency), int64(longestLatency), significantDigits)}
}

// Record counts a duration the given number of times.
func (h Histogram) Record(duration time.Duration, times int64) {
	_ = h.counts.RecordValues(int64(min(max(duration, 0), longestLatency)), times) // it is in range
}

// Add adds the counts of another histogram.
func (h Histogram) Add(other Histogram) {
	h.counts.Merge(other.counts)
}

// Reset empties the histogram.
func (h Histogram) Reset() {
	h.counts.Reset()
}

// Latency returns the percentiles.
func (h Histogram) Latency() Latency {
	if h.counts.TotalCount() == 0 {
		return Latency{}
	}

	at := func(percentile float64) float64 {
		return Microseconds(time.Duration(h.counts.ValueAtQuantile(percentile)))
	}

	return Latency{P50: at(50), P99: at(99), P999: at(99.9), Max: at(100)}
}

// Microseconds converts a duration.
func Microseconds(duration time.Duration) float64 {
	return float64(duration) / float64(time.Microsecond)
}
