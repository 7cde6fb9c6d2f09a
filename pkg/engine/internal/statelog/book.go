package statelog

import (
	"mse/internal/volume"
	"mse/pkg/format"
)

// A book that misses more than this comes back empty.
const (
	maxMissed      = 4096
	maxMissedBytes = 512 << 10

	// A shorter tag counts as this long, for the memory that each tag takes besides its bytes.
	leastTagBytes = 16
)

// Invalidation is one purge or ban. Exactly one of Key, Tags and Ban is set. They
// are bytes because JSON strings cannot hold what is not UTF-8.
type Invalidation struct {
	Key  []byte   `json:"key,omitempty"`
	Tags [][]byte `json:"tags,omitempty"`
	Ban  []byte   `json:"ban,omitempty"`

	SoftAt format.Seconds `json:"soft_at,omitempty"` // 0 for a hard one
}

func (i Invalidation) size() int {
	size := len(i.Key) + len(i.Ban)
	for _, tag := range i.Tags {
		size += max(len(tag), leastTagBytes)
	}

	return size
}

// Book is what is known of the books that have served under one ID. One may take
// another's place at any time: a restored copy, a new drive, or a stand-in that mkfs
// makes while a drive is not mounted. The other may yet return.
type Book struct {
	UID format.UID `json:"uid"`

	// Previous is the book whose place this one took, until it lacks an invalidation
	// that Missed does not list.
	Previous format.UID `json:"previous,omitempty"`

	// Deleted says that no book is expected back, so that none is kept a list for.
	Deleted bool `json:"deleted,omitempty"`

	// Offline gives the reason for each device that stays offline: by store ID, and
	// by "" for the book.
	Offline map[string]string `json:"offline,omitempty"`

	// Places says where each device last lived, with the same keys. It is only a hint for
	// mkfs, so a version that does not know it may drop it. The map is replaced, never changed.
	Places map[string]volume.Place `json:"places,omitempty"`

	// Term is the highest that any of the books has had, and InvalidatedIn the last in
	// which one took an invalidation. A copy from an earlier term has missed that.
	Term          uint64 `json:"term,omitempty"`
	InvalidatedIn uint64 `json:"invalidated_in,omitempty"`

	Missed        []Invalidation `json:"missed,omitempty"`
	MissedBytes   int            `json:"missed_bytes,omitempty"`
	MissedTooMuch bool           `json:"missed_too_much,omitempty"`

	// Outdated is the keys that were removed or replaced while the book was away. A version
	// that does not know the field never acknowledged these changes, and may drop it.
	Outdated KeySet `json:"outdated,omitzero"`
}

// MustBeEmptied reports whether a book cannot catch up with what it has missed: too
// much, or what a later copy of it or another book has taken.
func (b Book) MustBeEmptied(super *format.Superblock) bool {
	switch {
	case b.MissedTooMuch:
		return true
	case super.Term == format.FirstTerm:
		return false
	case super.UID != b.UID && super.UID != b.Previous:
		return b.InvalidatedIn > 0
	}

	return super.Term < b.InvalidatedIn
}

// NextTerm returns the term in which a book is to serve.
func (b Book) NextTerm(super *format.Superblock) uint64 {
	return max(super.Term, b.Term) + 1
}

// passTo makes a book the present one, in a term in which it has nothing to catch up with.
func (b *Book) passTo(uid format.UID, term uint64) {
	if b.UID != uid && b.UID != 0 {
		b.Previous = b.UID
	}

	b.UID, b.Deleted, b.Term = uid, false, max(b.Term, term)

	if b.MissedTooMuch || len(b.Missed) > 0 || !b.Outdated.IsZero() {
		b.Missed, b.MissedBytes, b.MissedTooMuch, b.Outdated = nil, 0, false, KeySet{}
		b.take(b.Term)
	}
}

// take notes that the present book, and no other, has an invalidation.
func (b *Book) take(term uint64) (changed bool) {
	changed = b.InvalidatedIn != term || b.Previous != 0
	b.InvalidatedIn, b.Previous = term, 0

	return changed
}

// miss notes that no book has an invalidation.
func (b *Book) miss(invalidation Invalidation) (changed bool) {
	switch size := invalidation.size(); {
	case b.MissedTooMuch:
		return false
	case b.Deleted || len(b.Missed) == maxMissed || b.MissedBytes+size > maxMissedBytes:
		b.Missed, b.MissedBytes, b.MissedTooMuch = nil, 0, true
	default:
		b.Missed = append(b.Missed, invalidation)
		b.MissedBytes += size
	}

	return true
}
