package sizing

import (
	"math/bits"

	"mse/pkg/conf"
)

// Round rounds up by a sixteenth at most, to whole mebibytes that are short to spell.
func Round(size int64) int64 {
	const significantBits = 5

	unit := max(conf.MiB, int64(1)<<max(bits.Len64(uint64(size))-significantBits, 0))

	return (size + unit - 1) / unit * unit
}

// Ladder returns round sizes from the first that is at least low to the first that is at least high.
func Ladder(low, high int64) []int64 {
	// Over a short range, there is a rung halfway between the powers of two.
	const shortRange = 128

	var sizes []int64

	for size := int64(1) << bits.Len64(uint64(low-1)); ; size *= 2 {
		if between := size / 4 * 3; high/low <= shortRange && between >= low {
			sizes = append(sizes, between)
			if between >= high {
				return sizes
			}
		}

		sizes = append(sizes, size)
		if size >= high {
			return sizes
		}
	}
}
