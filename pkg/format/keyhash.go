package format

import "github.com/zeebo/xxh3"

// KeyHashBits is how much of a key's hash a quickslot keeps.
const KeyHashBits = 48

// KeyHash returns the hash under which a book indexes a key. The book's secret keeps clients
// from choosing keys that collide.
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
