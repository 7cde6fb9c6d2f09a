package format

const (
	// Granule is the alignment of extents: every offset is a multiple of it.
	Granule = 32

	// MaxStoreSize is 128 TiB, because a location has 42 bits for the offset in granules.
	MaxStoreSize = Granule << offsetBits

	offsetBits = 42
)

// Extent is a run of bytes in one of a book's stores.
type Extent struct {
	Store  uint8 // index into Superblock.Stores
	Offset int64
	Length int64
}

// End returns the offset after the extent.
func (e Extent) End() int64 {
	return e.Offset + e.Length
}

// Overlaps reports whether two extents share a byte.
func (e Extent) Overlaps(other Extent) bool {
	return e.Store == other.Store && e.Offset < other.End() && other.Offset < e.End()
}

// Location packs the store and the offset into 48 bits: the offset in granules,
// with the store's index above it.
func (e Extent) Location() uint64 {
	return uint64(e.Store)<<offsetBits | uint64(e.Offset/Granule)
}

// ExtentAt is the inverse of Location. It ignores the upper 16 bits.
func ExtentAt(location uint64, length int64) Extent {
	return Extent{
		Store:  uint8(location>>offsetBits) % MaxStores,
		Offset: int64(location&(1<<offsetBits-1)) * Granule,
		Length: length,
	}
}
