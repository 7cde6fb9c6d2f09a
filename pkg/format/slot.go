package format

import "math"

const (
	// SlotSize is the length of an encoded Slot.
	SlotSize = 256

	// SlotCapacity is how much of a description one slot holds.
	SlotCapacity = SlotSize - slotHeaderSize

	// NoSlot ends a chain.
	NoSlot = math.MaxUint32

	slotHeaderSize = 16
)

// Slot holds one part of an object's encoded [Description], and the number of the next slot in
// the chain, which is always higher. A slot is meaningful only while its quickslot is in use,
// so freeing an object need not write it.
//
//	 0  checksum of bytes 8 to 255 (8), seeded with the slot number and the sequence
//	 8  next slot (4)
//	12  length of the part (4)
//	16  the part, padded with zeros
type Slot struct {
	Next uint32
	Part []byte
}

// SlotsFor returns the length of the chain that an object needs.
func SlotsFor(descriptionLength, chunks int) int {
	return max(1+chunks, (descriptionLength+SlotCapacity-1)/SlotCapacity)
}

// Encode writes the slot into record, with the checksum for the given slot number and the
// sequence in its quickslot.
func (s Slot) Encode(record []byte, book UID, slot uint32, sequence uint64) {
	clear(record[:SlotSize])
	le.PutUint32(record[8:], s.Next)
	le.PutUint32(record[12:], uint32(len(s.Part)))
	copy(record[slotHeaderSize:SlotSize], s.Part)

	le.PutUint64(record, checksum(record[8:SlotSize], book, domainSlot, uint64(slot), sequence))
}

// DecodeSlot reads a slot. The result's Part points into record.
func DecodeSlot(record []byte, book UID, slot uint32, sequence uint64) (Slot, error) {
	if len(record) < SlotSize {
		return Slot{}, ErrMalformed
	}

	if le.Uint64(record) != checksum(record[8:SlotSize], book, domainSlot, uint64(slot), sequence) {
		return Slot{}, ErrChecksum
	}

	length := le.Uint32(record[12:])
	if length > SlotCapacity {
		return Slot{}, ErrMalformed
	}

	return Slot{Next: le.Uint32(record[8:]), Part: record[slotHeaderSize:][:length]}, nil
}
