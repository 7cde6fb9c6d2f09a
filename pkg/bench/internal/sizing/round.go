package sizing

import (
	"math/bits"

	"mse/pkg/conf"
)

// Round rounds a size up to whole mebibytes with few significant digits. Above 16 MiB it adds at
// most a sixteenth.
func Round(size int64) int64 {
	const significantBits = 5

	unit := max(conf.MiB, int64(1)<<max(bits.Len64(uint64(size))-significantBits, 0))

	return (size + unit - 1) / unit * unit
}

// Ladder returns a rising series of round sizes. The first is at least low, and the last is the
// first to reach high.
func Ladder(low, high int64) []int64 {
	// A short range also gets the sizes halfway between the powers of two.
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
