package statelog

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
	"sort"
)

const (
	// A KeySet lists this many hashes, and then turns into a Bloom filter.
	maxListed = 8 << 10

	// The filter takes 1 MiB. It wrongly holds about 3% of all other hashes once it has a
	// million, and 30% once it has three million.
	filterBitsLog2 = 23
	filterBytes    = 1 << filterBitsLog2 / 8
	filterProbes   = 3

	hashBytes = 4
)

// KeySet is a set of key hashes of bounded size. It never loses a member, but its false
// positives increase as it grows. The zero value is empty.
type KeySet struct {
	// Listed is the low 32 bits of each hash, big-endian and sorted.
	Listed []byte `json:"listed,omitempty"`

	// Filter takes the place of a list that has grown too long.
	Filter []byte `json:"filter,omitempty"`

	// All says that every key counts as a member.
	All bool `json:"all,omitempty"`
}

// IsZero reports whether the set is empty.
func (s KeySet) IsZero() bool { return !s.All && len(s.Listed) == 0 && len(s.Filter) == 0 }

// Clone returns a copy that shares no memory with the set.
func (s KeySet) Clone() KeySet {
	return KeySet{Listed: slices.Clone(s.Listed), Filter: slices.Clone(s.Filter), All: s.All}
}

func (s KeySet) equal(other KeySet) bool {
	return s.All == other.All && bytes.Equal(s.Listed, other.Listed) && bytes.Equal(s.Filter, other.Filter)
}

// Has reports whether a hash may have been added.
func (s KeySet) Has(hash uint64) bool {
	if len(s.Filter) == 0 {
		_, found := s.search(uint32(hash))

		return found || s.All
	}

	for index, mask := range s.probes(uint32(hash)) {
		if s.Filter[index]&mask == 0 {
			return s.All
		}
	}

	return true
}

// Add adds a hash, and reports whether that changed the set.
func (s *KeySet) Add(hash uint64) (changed bool) {
	if s.Has(hash) {
		return false
	}

	if len(s.Listed) >= maxListed*hashBytes {
		s.Filter = make([]byte, filterBytes)
		for listed := range slices.Chunk(s.Listed, hashBytes) {
			s.addToFilter(binary.BigEndian.Uint32(listed))
		}

		s.Listed = nil
	}

	if len(s.Filter) > 0 {
		s.addToFilter(uint32(hash))
	} else {
		offset, _ := s.search(uint32(hash))
		s.Listed = slices.Insert(s.Listed, offset, binary.BigEndian.AppendUint32(nil, uint32(hash))...)
	}

	return true
}

// search returns the offset in the list at which a hash lies or belongs.
func (s KeySet) search(hash uint32) (offset int, found bool) {
	index, found := sort.Find(len(s.Listed)/hashBytes, func(index int) int {
		return cmp.Compare(hash, binary.BigEndian.Uint32(s.Listed[index*hashBytes:]))
	})

	return index * hashBytes, found
}

func (s *KeySet) addToFilter(hash uint32) {
	for index, mask := range s.probes(hash) {
		s.Filter[index] |= mask
	}
}

// probes yields the bits of the filter that stand for a hash, each as a byte and a mask.
func (s KeySet) probes(hash uint32) iter.Seq2[int, byte] {
	const odd = 0x9e3779b97f4a7c15

	return func(yield func(int, byte) bool) {
		mixed := uint64(hash)

		for range filterProbes {
			mixed = (mixed ^ mixed>>32 + 1) * odd
			if bit := int(mixed >> (64 - filterBitsLog2)); !yield(bit/8%len(s.Filter), 1<<(bit%8)) {
				return
			}
		}
	}
}

// Outdated returns, for every book that the log knows, the keys that were removed or
// replaced while the book was away.
func (l *Log) Outdated() map[string]KeySet {
	l.mu.Lock()
	defer l.mu.Unlock()

	sets := map[string]KeySet{}
	for id, book := range l.state.Books {
		sets[id] = book.Outdated.Clone()
	}

	return sets
}

// SetOutdated replaces a book's outdated keys. The log keeps the set.
func (l *Log) SetOutdated(id string, keys KeySet) error {
	return l.update(id, func(book *Book) bool {
		// No list is kept for a book that is not expected back.
		if book.Deleted && !keys.IsZero() {
			keys = KeySet{All: true}
		}

		changed := !book.Outdated.equal(keys)
		book.Outdated = keys

		return changed
	})
}

// Took records that a book has removed a key in that term. Older copies of the book, and any
// book that it replaced, have missed the removal.
func (l *Log) Took(id string, term uint64) error {
	return l.update(id, func(book *Book) bool { return term >= book.InvalidatedIn && book.take(term) })
}
