package format

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"
)

// The ways in which decoding fails.
var (
	ErrForeign   = errors.New("not written by mse")
	ErrNewer     = errors.New("written in a newer format than this program knows")
	ErrChecksum  = errors.New("checksum mismatch")
	ErrMalformed = errors.New("malformed record")
)

var le = binary.LittleEndian

// UID is the random identity of a book or a store.
type UID uint64

func (u UID) String() string {
	return fmt.Sprintf("%016x", uint64(u))
}

// domain keeps one kind of record from passing as another.
type domain uint64

const (
	domainLabel domain = iota + 1
	domainQuickslot
	domainSlot
	domainFrameHeader
	domainFrame
	domainBans
	domainHead
	domainBody
	domainPage
)

// checksum is xxh3-64 of data. Its seed is xxh3-64 of four 64-bit words: the
// book's UID, the domain and the two halves of the record's place.
func checksum(data []byte, book UID, kind domain, place, subplace uint64) uint64 {
	var seed [32]byte
	le.PutUint64(seed[0:], uint64(book))
	le.PutUint64(seed[8:], uint64(kind))
	le.PutUint64(seed[16:], place)
	le.PutUint64(seed[24:], subplace)

	return xxh3.HashSeed(data, xxh3.Hash(seed[:]))
}

// KeyHashBits is how much of a key's hash a quickslot keeps.
const KeyHashBits = 48

// KeyHash places a key in a book's index. The book's secret keeps clients from
// choosing keys that collide.
func KeyHash(secret uint64, key []byte) uint64 {
	return xxh3.HashSeed(key, secret) >> (64 - KeyHashBits)
}

// MaxVariantHash is the greatest result of VariantHash.
const MaxVariantHash = 1<<15 - 1

// VariantHash tells the variants of one key apart. It is 0 only for an object
// that does not vary.
func VariantHash(secret uint64, vary, variant []byte) uint16 {
	if len(vary) == 0 {
		return 0
	}

	return uint16(xxh3.HashSeed(variant, xxh3.HashSeed(vary, secret))%MaxVariantHash) + 1
}
