package salvage

import (
	"cmp"
	"fmt"
	"slices"
)

// BadRange is a run of sectors that a device could not read.
type BadRange struct {
	Offset, Length int64
	Cause          error // as the device gave it
}

// End returns the offset after the range.
func (r BadRange) End() int64 { return r.Offset + r.Length }

// Err describes the range. The error wraps [ErrUnreadable] and the cause.
func (r BadRange) Err() error {
	return fmt.Errorf("%w in the %d bytes at offset %d: %w", ErrUnreadable, r.Length, r.Offset, r.Cause)
}

// BadRanges is sorted by offset. Its ranges neither overlap nor adjoin.
type BadRanges []BadRange

// Find returns the first bad range that overlaps the given bytes.
func (r BadRanges) Find(offset, length int64) (_ BadRange, found bool) {
	index := r.firstEndingAfter(offset)
	if index == len(r) || r[index].Offset >= offset+length {
		return BadRange{}, false
	}

	return r[index], true
}

// Overlap reports whether any of the given bytes is unreadable.
func (r BadRanges) Overlap(offset, length int64) bool {
	_, found := r.Find(offset, length)

	return found
}

// cover reports whether every byte of a range is in the list.
func (r BadRanges) cover(bad BadRange) bool {
	known, found := r.Find(bad.Offset, bad.Length)

	return found && known.Offset <= bad.Offset && known.End() >= bad.End()
}

// with adds a range, and merges it with the ranges that it overlaps or adjoins.
func (r BadRanges) with(added BadRange) BadRanges {
	first := r.firstEndingAfter(added.Offset - 1)

	last := first
	for ; last < len(r) && r[last].Offset <= added.End(); last++ {
		end := max(added.End(), r[last].End())
		added.Offset = min(added.Offset, r[last].Offset)
		added.Length = end - added.Offset
	}

	return slices.Replace(r, first, last, added)
}

func (r BadRanges) firstEndingAfter(offset int64) int {
	index, _ := slices.BinarySearchFunc(r, offset+1, func(bad BadRange, end int64) int { return cmp.Compare(bad.End(), end) })

	return index
}
