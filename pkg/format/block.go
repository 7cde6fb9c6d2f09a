package format

const (
	// SectorSize is the unit that a power cut does not tear.
	SectorSize = 512

	// BlockSize is the unit in which stores, journals and superblocks are written.
	BlockSize = 4096
)

// RoundUp returns the least multiple of unit that is not below n.
func RoundUp(n, unit int64) int64 {
	return RoundDown(n+unit-1, unit)
}

// RoundDown returns the greatest multiple of unit that is not above n.
func RoundDown(n, unit int64) int64 {
	return n - n%unit
}
