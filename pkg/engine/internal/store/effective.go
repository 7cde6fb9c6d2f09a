package store

import (
	"mse/pkg/conf"
	"mse/pkg/format"
)

// reserveTarget returns how much of a store the cleaner keeps free.
func reserveTarget(size int64, config conf.Store) int64 {
	return min(config.ReserveSize, int64(maxReserveShare*float64(size)))
}

// Effective returns a store's settings as they apply to a store of that size.
func Effective(size int64, config conf.Store) conf.Store {
	effective := config
	effective.SegmentSize = segmentSize(size, config)
	effective.ReserveSize = reserveTarget(size, config)
	effective.ReserveMinChunkSize = MinRun(size, config)
	effective.AllocChunkSize = min(config.AllocChunkSize, effective.SegmentSize/2, format.MaxChunkLength/2)

	return effective
}
