package format

import (
	"cmp"
	"math"
	"time"
)

// QuickslotSize is the length of an encoded Quickslot.
const QuickslotSize = 32

// Kind says what a slot is used for.
type Kind uint8

// The kinds of slot, numbered from 0.
const (
	Free  Kind = iota
	First      // begins an object's chain, and locates its head record
	Link       // continues a chain, and may locate a chunk
)

const (
	// MaxSequence is the greatest sequence number.
	MaxSequence = 1<<56 - 1

	// MaxTier is the hottest tier.
	MaxTier = 3

	// MaxChunkLength bounds the extent of a Link.
	MaxChunkLength = 1 << 30
)

// Quickslot is the part of a slot that a start needs in order to rebuild the index. It is
// small, so that a start reads little. A free quickslot is zeros with a valid checksum, so
// that a wiped block cannot be mistaken for free slots.
//
//	    First                                Link
//	 0  key hash (6)                         owner (4)
//	 4                                       ordinal (4)
//	 6  variant hash (2)
//	 8  location (6)                         location (6)
//	14  length in granules (2)               zero (2)
//	16  deadline, or SliceOf (4)             length in bytes (4)
//	20  sequence (7)                         sequence (7)
//	27  flags (1): kind in bits 0-1, tier in 2-3, then last, tagged, soft-purged, slice
//	28  low half of the checksum of bytes 0 to 27 (4), seeded with the slot number
type Quickslot struct {
	Kind     Kind
	Last     bool   // the chain ends here
	Sequence uint64 // orders objects and bans; the same all along a chain
	Extent   Extent // empty in a Link whose slot only continues the description

	// Only if Kind is First:
	KeyHash    uint64
	Variant    uint16
	Tier       uint8
	Tagged     bool    // the description has tags or a Slicing, so a start must read it
	SoftPurged bool    // Deadline then holds the time of the purge
	Deadline   Seconds // when freshness, grace and keep have all run out

	// SliceOf is 0 unless the object is a slice. It lets a server find orphans without reading
	// their slots. It is stored in place of Deadline, which for a slice is the latest time.
	SliceOf GenerationHash

	// Only if Kind is Link:
	Owner   uint32 // the chain's first slot
	Ordinal uint32 // position in the chain; the first Link has 1
}

// Seconds is a Unix time in seconds. It overflows in 2106.
type Seconds uint32

// SecondsAt converts a time, rounding it down.
func SecondsAt(t time.Time) Seconds {
	return Seconds(min(max(t.Unix(), 0), math.MaxUint32))
}

const (
	quickslotSumAt = QuickslotSize - 4
	low48          = 1<<48 - 1

	kindMask       = 3
	tierShift      = 2
	lastFlag       = 1 << 4
	taggedFlag     = 1 << 5
	softPurgedFlag = 1 << 6
	sliceOfFlag    = 1 << 7
)

// Encode writes the quickslot into record, with the checksum for the given slot number.
func (q *Quickslot) Encode(record []byte, book UID, slot uint32) {
	q.putFields(record)
	le.PutUint32(record[quickslotSumAt:], quickslotSum(record, book, slot))
}

// Decode reads the record that was found in the given slot.
func (q *Quickslot) Decode(record []byte, book UID, slot uint32) error {
	if len(record) < QuickslotSize {
		return ErrMalformed
	}

	if le.Uint32(record[quickslotSumAt:]) != quickslotSum(record, book, slot) {
		return ErrChecksum
	}

	return q.readFields(record)
}

func quickslotSum(record []byte, book UID, slot uint32) uint32 {
	return uint32(checksum(record[:quickslotSumAt], book, domainQuickslot, uint64(slot), 0))
}

func (q *Quickslot) putFields(record []byte) {
	clear(record[:quickslotSumAt])

	switch q.Kind {
	case Free:
		return
	case First:
		le.PutUint64(record[0:], q.KeyHash|uint64(q.Variant)<<48)
		le.PutUint64(record[8:], q.Extent.Location()|uint64(q.Extent.Length/Granule)<<48)
		le.PutUint32(record[16:], cmp.Or(uint32(q.SliceOf), uint32(q.Deadline)))
	case Link:
		le.PutUint32(record[0:], q.Owner)
		le.PutUint32(record[4:], q.Ordinal)
		le.PutUint64(record[8:], q.Extent.Location())
		le.PutUint32(record[16:], uint32(q.Extent.Length))
	}

	le.PutUint64(record[20:], q.Sequence)
	record[27] = byte(q.Kind) | q.Tier<<tierShift |
		flag(q.Last, lastFlag) | flag(q.Tagged, taggedFlag) | flag(q.SoftPurged, softPurgedFlag) | flag(q.SliceOf != 0, sliceOfFlag)
}

func (q *Quickslot) readFields(record []byte) error {
	flags := record[27]
	identity, location := le.Uint64(record[0:]), le.Uint64(record[8:])

	*q = Quickslot{
		Kind:     Kind(flags & kindMask),
		Last:     flags&lastFlag != 0,
		Sequence: le.Uint64(record[20:]) & MaxSequence,
	}

	valid := q.Kind == Free

	switch q.Kind {
	case First:
		q.KeyHash = identity & low48
		q.Variant = uint16(identity >> 48)
		q.Extent = ExtentAt(location, int64(location>>48)*Granule)
		q.Deadline = Seconds(le.Uint32(record[16:]))
		q.Tier = flags >> tierShift & MaxTier
		q.Tagged = flags&taggedFlag != 0
		q.SoftPurged = flags&softPurgedFlag != 0
		valid = q.Extent.Length >= headHeaderSize && q.Extent.Length <= MaxHeadLength && q.Variant <= MaxVariantHash

		if flags&sliceOfFlag != 0 {
			q.SliceOf, q.Deadline = GenerationHash(q.Deadline), math.MaxUint32
			valid = valid && q.SliceOf != 0 && q.SliceOf <= MaxGenerationHash && !q.SoftPurged
		}
	case Link:
		q.Owner = uint32(identity)
		q.Ordinal = uint32(identity >> 32)
		q.Extent = ExtentAt(location, int64(le.Uint32(record[16:])))
		valid = q.Ordinal > 0 && q.Extent.Length <= MaxChunkLength
	}

	if !valid {
		return ErrMalformed
	}

	return nil
}
