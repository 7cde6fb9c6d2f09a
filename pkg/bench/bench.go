// Package bench answers how large a store, a book and the memory must be, and
// whether a drive or a server is fast enough.
//
// Every function that takes a context returns what it has measured so far when
// that ends, together with the context's error.
package bench

import (
	"mse/pkg/bench/internal/measure"
	"mse/pkg/bench/internal/trace"
	"mse/pkg/bench/internal/workload"
)

type (
	// Latency is the percentiles of a set of durations, in microseconds.
	Latency = measure.Latency

	// TraceSummary describes a trace, and the lines of it that were skipped.
	TraceSummary = trace.Summary

	// SizeMix is a distribution of object sizes.
	SizeMix = workload.Mix
)

// ParseSizeMix reads sizes or ranges with optional weights: "4k", "1k-64k", "4k:9,1m:1".
func ParseSizeMix(text string) (SizeMix, error) {
	return workload.ParseMix(text)
}

// Traffic describes synthetic requests.
type Traffic struct {
	Seed    uint64
	Objects int64
	Skew    float64 // the exponent of Zipf's law; at 0 all objects are equally popular
	Scan    float64 // the share of requests for objects that never come again
}

func (t Traffic) population(sizes SizeMix) workload.Population {
	return workload.Population{Seed: t.Seed, Objects: t.Objects, Skew: t.Skew, Scan: t.Scan, Sizes: sizes}
}
