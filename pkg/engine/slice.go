package engine

import (
	cryptorand "crypto/rand"

	"mse/pkg/format"
)

// Generation names one version of a sliced body. It is 16 random bytes, and is never reused.
type Generation = format.Generation

// NewGeneration returns a generation that no other body has had.
func NewGeneration() (generation Generation) {
	_, _ = cryptorand.Read(generation[:]) // never fails

	return generation
}

// Slicing says how a body is cut into slices: Size is the length of the whole body, and
// SliceSize the length of every slice but the last. Generation ties the slices to their parent.
type Slicing = format.Slicing

// Slice names one part of a sliced body.
type Slice struct {
	Parent string // the parent's key
	Slicing
	Index int64 // from 0
}

func (s *Slice) valid() bool { return s.Valid() && s.Index >= 0 && s.Index < s.Slices() }

func (s *Slice) key() []byte {
	return s.Generation.AppendSliceKey(make([]byte, 0, format.SliceKeySize), s.Index)
}

// CreateSlice begins a slice, whose length follows from its index. The caller must end the
// Writer. The slice takes its parent's category unless the placement names one, and stays in
// memory if the parent is short-lived.
//
// It fails only for a slice outside its body, or with ErrNoCategory or ErrNoStore. If there is
// no room or no parent, the slice passes through: the readers that open the Writer before its
// first Write get the body, and Commit returns ErrNotStored.
func (e *Engine) CreateSlice(slice Slice, placement Placement) (*Writer, error) {
	return e.slicer.create(&slice, placement)
}

// LookupSlice opens a slice, and counts a hit on it. Offsets in the Object are relative to
// the slice. The only error is ErrNotFound, which is also returned if the parent has left.
func (e *Engine) LookupSlice(slice Slice) (*Object, error) { return e.slicer.lookup(&slice) }

// HasSlice reports whether LookupSlice is likely to find a slice. It does no I/O and counts
// no hit, so it cannot see damage, or a ban that has yet to reach the parent.
func (e *Engine) HasSlice(slice Slice) bool { return e.slicer.has(&slice) }

// RemoveGeneration is like Remove, but drops only the parent with that generation, and lets
// fetches of the key go on. The parent's slices follow in the background. A book that is
// offline drops all variants of the key when it returns.
func (e *Engine) RemoveGeneration(parent string, generation Generation) {
	e.slicer.removeGeneration([]byte(parent), generation)
}
