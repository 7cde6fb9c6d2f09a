package bench

import "mse/internal/workload"

// Traffic describes synthetic requests.
type Traffic struct {
	Seed    uint64
	Objects int64   // at least 1
	Skew    float64 // the exponent of Zipf's law; at 0 all objects are equally popular
	Scan    float64 // the share of requests for objects that are requested only once
}

// SizeMix is a distribution of object sizes.
type SizeMix = workload.Mix

// ParseSizeMix reads sizes or ranges with optional weights: "4k", "1k-64k", "4k:9,1m:1".
func ParseSizeMix(text string) (SizeMix, error) {
	return workload.ParseMix(text)
}

func (t Traffic) population(sizes SizeMix) workload.Population {
	return workload.Population{Seed: t.Seed, Objects: t.Objects, Skew: t.Skew, Scan: t.Scan, Sizes: sizes}
}
