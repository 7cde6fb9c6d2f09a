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

// Book is the record of all books that have served under one ID. One book may take another's
// place at any time: a restored copy, a new drive, or a stand-in that mkfs makes while a drive
// is not mounted. The replaced book may still return.
type Book struct {
	UID format.UID `json:"uid"`

	// Previous is the book that the present book replaced. It is forgotten once it has missed
	// an invalidation that Missed does not list.
	Previous format.UID `json:"previous,omitempty"`

	// Deleted says that no book is expected back, so missed invalidations are not listed.
	Deleted bool `json:"deleted,omitempty"`

	// Offline gives the reason for each device that stays offline: by store ID, and
	// by "" for the book.
	Offline map[string]string `json:"offline,omitempty"`

	// Places says where each device last lived, with the same keys. It is only a hint for
	// mkfs, so a version that does not know it may drop it. The map is replaced, never changed.
	Places map[string]volume.Place `json:"places,omitempty"`

	// Term is the highest term that any of the books has had. InvalidatedIn is the last term
	// in which a book took an invalidation, so a copy from an earlier term has missed one.
	Term          uint64 `json:"term,omitempty"`
	InvalidatedIn uint64 `json:"invalidated_in,omitempty"`

	Missed        []Invalidation `json:"missed,omitempty"`
	MissedBytes   int            `json:"missed_bytes,omitempty"`
	MissedTooMuch bool           `json:"missed_too_much,omitempty"`

	// Outdated is the keys that were removed or replaced while the book was away. A version
	// that does not know the field never acknowledged these changes, and may drop it.
	Outdated KeySet `json:"outdated,omitzero"`
}

// MustBeEmptied reports whether a book cannot catch up. Either it has missed too much, or it
// has missed an invalidation that only a later copy or another book received.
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

// passTo records a book as the present one, fully caught up, from that term on.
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

// take records that only the present book has received an invalidation.
func (b *Book) take(term uint64) (changed bool) {
	changed = b.InvalidatedIn != term || b.Previous != 0
	b.InvalidatedIn, b.Previous = term, 0

	return changed
}

// miss records an invalidation that no book with this ID has received.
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
