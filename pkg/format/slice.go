package format

import (
	"encoding/binary"
	"encoding/hex"

	"github.com/zeebo/xxh3"
)

// A large object may be stored as a parent and slices. Each of them is an object with its own
// chain of slots, so slices are evicted one by one and may lie in any store of any book.
//
// The parent has the key, the headers, the tags and the lifetimes, and an empty body. Its
// description ends with a [Slicing].
//
// A slice has one part of the body. It has no label, tags, variant or meta, and its status and
// times are 0. Its key is:
//
//	 0  the parent's generation (16)
//	16  the slice's index (8)
//
// So a slice can be found only through its parent. A slice without a parent is an orphan. That
// is not damage: a server removes orphans in the background.
//
// A book that may hold a parent or a slice has the feature flag [FeatureSlices].
const (
	generationSize = 16

	// SliceKeySize is the length of a slice's key.
	SliceKeySize = generationSize + 8
)

// Generation names one version of a sliced body. It is random, never zero and never reused.
type Generation [generationSize]byte

// String returns the generation in hex.
func (g Generation) String() string { return hex.EncodeToString(g[:]) }

// GenerationHash stands for a generation where there is no room for all of it.
type GenerationHash uint32

// MaxGenerationHash is the greatest GenerationHash. The least is 1, and 0 means none.
const MaxGenerationHash = 1<<31 - 1

// Hash returns the low 31 bits of the generation's unseeded xxh3, or 1 if those are 0.
func (g Generation) Hash() GenerationHash {
	return GenerationHash(max(xxh3.Hash(g[:])&MaxGenerationHash, 1))
}

// AppendSliceKey appends the key of the generation's slice with that index.
func (g Generation) AppendSliceKey(into []byte, index int64) []byte {
	return le.AppendUint64(append(into, g[:]...), uint64(index))
}

// Slicing says how a parent's body is cut. It is encoded as the two sizes, which are varints,
// and then the 16 bytes of the generation.
type Slicing struct {
	Size       int64 // of the whole body
	SliceSize  int64 // of each slice; only the last may be shorter
	Generation Generation
}

// Valid reports whether both sizes are positive and in range, and the generation is set.
func (s Slicing) Valid() bool {
	return s.Size > 0 && s.Size <= maxBodySize && s.SliceSize > 0 && s.SliceSize <= maxBodySize && s.Generation != Generation{}
}

// Slices returns the number of slices. The slicing must be valid.
func (s Slicing) Slices() int64 { return (s.Size + s.SliceSize - 1) / s.SliceSize }

// SliceLength returns the length of the slice with that index, which must be below Slices.
func (s Slicing) SliceLength(index int64) int64 { return min(s.SliceSize, s.Size-index*s.SliceSize) }

func (s *Slicing) append(into []byte) []byte {
	into = binary.AppendUvarint(into, uint64(s.Size))
	into = binary.AppendUvarint(into, uint64(s.SliceSize))

	return append(into, s.Generation[:]...)
}

func (s *Slicing) decode(from *cursor) {
	s.Size = int64(from.number(maxBodySize))
	s.SliceSize = int64(from.number(maxBodySize))
	copy(s.Generation[:], from.take(generationSize))

	if !s.Valid() {
		from.fail()
	}
}

// IsParent reports whether the object's body is stored as slices.
func (d *Description) IsParent() bool { return d.Slicing.Size != 0 }

// SlicePosition returns the generation and the index in the key of a slice.
func (d *Description) SlicePosition() (generation Generation, index int64) {
	return Generation(d.Key[:generationSize]), int64(le.Uint64(d.Key[generationSize:]))
}

// SliceOf returns the value of [Quickslot.SliceOf] for the object.
func (d *Description) SliceOf() GenerationHash {
	if !d.IsSlice {
		return 0
	}

	generation, _ := d.SlicePosition()

	return generation.Hash()
}

// Tagged returns the value of [Quickslot.Tagged] for the object.
func (d *Description) Tagged() bool { return len(d.Tags) > 0 || d.IsParent() }
