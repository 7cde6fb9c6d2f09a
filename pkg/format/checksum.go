package format

import (
	"encoding/binary"
	"fmt"

	"github.com/zeebo/xxh3"
)

var le = binary.LittleEndian

// UID is the random identity of a book or a store.
type UID uint64

func (u UID) String() string {
	return fmt.Sprintf("%016x", uint64(u))
}

// domain is the kind of record that a checksum belongs to. It goes into the seed, so that one
// kind cannot be mistaken for another. The numbers are part of the format.
type domain uint64

const (
	domainPreamble domain = iota + 1
	domainQuickslot
	domainSlot
	domainFrameHeader
	domainFrame
	domainBans
	domainHead
	domainBody
	domainPage
)

// checksum is xxh3-64 of data. Its seed is xxh3-64 of four 64-bit words: the book's UID, the
// domain, and two words that say where the record belongs. Each record's comment names those
// two words, in order, after "seeded with". A word that it does not name is 0.
func checksum(data []byte, book UID, kind domain, position, subposition uint64) uint64 {
	var seed [32]byte
	le.PutUint64(seed[0:], uint64(book))
	le.PutUint64(seed[8:], uint64(kind))
	le.PutUint64(seed[16:], position)
	le.PutUint64(seed[24:], subposition)

	return xxh3.HashSeed(data, xxh3.Hash(seed[:]))
}
