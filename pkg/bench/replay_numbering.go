package bench

const firstNumberingSize = 1 << 12

// numbering assigns consecutive numbers, from 0, to the hashes of keys.
//
// It is an open-addressing table rather than a map. With a large trace nearly every lookup misses
// the CPU cache, and this table can prefetch, so that those misses overlap.
type numbering struct {
	entries    []numberingEntry // a power of two, at most three quarters full
	count      uint32
	prefetched uint32 // never read; keeps the compiler from removing the loads in prefetch
}

// numberingEntry splits the hash so that it takes twelve bytes and not sixteen.
type numberingEntry struct {
	low, high uint32
	ordinal   uint32 // the number plus one; 0 in a free entry
}

// prefetch starts to load the entry of a hash, without a branch that would wait for it.
func (n *numbering) prefetch(hash uint64) {
	if len(n.entries) > 0 {
		n.prefetched += n.entries[hash&uint64(len(n.entries)-1)].ordinal
	}
}

func (n *numbering) numberOf(hash uint64) uint32 {
	if int(n.count) >= len(n.entries)/4*3 {
		n.grow()
	}

	low, high := uint32(hash), uint32(hash>>32)

	entry := n.find(low, high)
	if entry.ordinal == 0 {
		n.count++
		*entry = numberingEntry{low: low, high: high, ordinal: n.count}
	}

	return entry.ordinal - 1
}

// find returns the entry that has the hash, or else the free one where it belongs.
func (n *numbering) find(low, high uint32) *numberingEntry {
	mask := uint32(len(n.entries) - 1)

	for index := low; ; index++ {
		if entry := &n.entries[index&mask]; entry.ordinal == 0 || entry.low == low && entry.high == high {
			return entry
		}
	}
}

func (n *numbering) grow() {
	old := n.entries
	n.entries = make([]numberingEntry, max(2*len(old), firstNumberingSize))

	for _, entry := range old {
		if entry.ordinal != 0 {
			*n.find(entry.low, entry.high) = entry
		}
	}
}
