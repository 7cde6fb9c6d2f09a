package salvage

import (
	"cmp"
	"fmt"
	"slices"
)

// Place is a run of sectors that a device could not read.
type Place struct {
	Offset, Length int64
	Cause          error // as the device gave it
}

// End returns the offset after the place.
func (p Place) End() int64 { return p.Offset + p.Length }

// Err describes the place. The error wraps [ErrUnreadable] and the cause.
func (p Place) Err() error {
	return fmt.Errorf("%w in the %d bytes at offset %d: %w", ErrUnreadable, p.Length, p.Offset, p.Cause)
}

// Places are in order of offset, and do not touch each other.
type Places []Place

// Find returns the first place that shares a byte with a range.
func (p Places) Find(offset, length int64) (_ Place, found bool) {
	index := p.firstEndingAfter(offset)
	if index == len(p) || p[index].Offset >= offset+length {
		return Place{}, false
	}

	return p[index], true
}

// Touch reports whether any byte of a range is unreadable.
func (p Places) Touch(offset, length int64) bool {
	_, found := p.Find(offset, length)

	return found
}

// cover reports whether every byte of a place is in the list.
func (p Places) cover(place Place) bool {
	known, found := p.Find(place.Offset, place.Length)

	return found && known.Offset <= place.Offset && known.End() >= place.End()
}

// with adds a place, and joins it with the places that it touches.
func (p Places) with(added Place) Places {
	first := p.firstEndingAfter(added.Offset - 1)

	last := first
	for ; last < len(p) && p[last].Offset <= added.End(); last++ {
		end := max(added.End(), p[last].End())
		added.Offset = min(added.Offset, p[last].Offset)
		added.Length = end - added.Offset
	}

	return slices.Replace(p, first, last, added)
}

func (p Places) firstEndingAfter(offset int64) int {
	index, _ := slices.BinarySearchFunc(p, offset+1, func(place Place, end int64) int { return cmp.Compare(place.End(), end) })

	return index
}
