package book

import (
	"sync/atomic"

	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// Ref names one object of a book by its first slot. Slots are reused, so the sequence number
// tells their objects apart. A stale Ref could name a later object in the same slot only if
// their sequence numbers differed by a multiple of 2^32.
type Ref struct {
	Slot     uint32
	Sequence uint32 // the low 32 bits, which are never 0
}

// Pack returns the reference as one integer, which is never 0.
func (r Ref) Pack() uint64 { return uint64(r.Slot)<<32 | uint64(r.Sequence) }

// Unpack is the inverse of Pack.
func Unpack(word uint64) Ref { return Ref{Slot: uint32(word >> 32), Sequence: uint32(word)} }

// role is what a slot is used for.
type role uint64

const (
	unused  role = iota
	single       // the first slot of an object, and its only one
	chained      // the first of several slots
	link         // a further slot of an object
)

// The bit layout of entry.identity and entry.place.
const (
	variantShift = format.KeyHashBits
	keyHashMask  = 1<<format.KeyHashBits - 1
	softPurged   = 1 << 63

	granulesShift = 48
	granulesMask  = 1<<14 - 1
	locationMask  = 1<<granulesShift - 1
	roleShift     = 62
)

// entry is a quickslot in memory, in 32 bytes. A memory hit reads it without the lock.
//
//	          in a first slot                       in a link
//	identity  key hash, variant, soft-purged        the object's first slot
//	place     location, length in granules, role    location, role
//	sequence  low 32 bits                           0
//	deadline  as in the quickslot                   length in bytes
//	next      next object in the hash bucket        the object's next link
type entry struct {
	identity atomic.Uint64
	place    atomic.Uint64
	sequence atomic.Uint32
	deadline atomic.Uint32
	heat     evict.Cell
	next     offheap.Link
}

func (e *entry) role() role      { return role(e.place.Load() >> roleShift) }
func (e *entry) first() bool     { return e.role() == single || e.role() == chained }
func (e *entry) keyHash() uint64 { return e.identity.Load() & keyHashMask }

func (e *entry) isSoftPurged() bool { return e.identity.Load()&softPurged != 0 }

func (e *entry) variant() uint16 {
	return uint16(e.identity.Load()>>variantShift) & format.MaxVariantHash
}

func identityOf(keyHash uint64, variant uint16) uint64 {
	return keyHash | uint64(variant)<<variantShift
}

// ghostKey is the key under which the eviction policy remembers an evicted object.
func (e *entry) ghostKey() uint64 { return e.identity.Load() &^ softPurged }

func (e *entry) extent() format.Extent {
	place := e.place.Load()
	if role(place>>roleShift) == link {
		return format.ExtentAt(place, int64(e.deadline.Load()))
	}

	return format.ExtentAt(place, int64(place>>granulesShift&granulesMask)*format.Granule)
}

// expired is never true after a soft purge, because the deadline field then holds the
// time of the purge.
func (e *entry) expired(expiry clock.Expiry) bool {
	return expiry.Passed(format.Seconds(e.deadline.Load())) && !e.isSoftPurged()
}

func (e *entry) setFirst(quickslot *format.Quickslot, heat evict.Heat) {
	identity := identityOf(quickslot.KeyHash, quickslot.Variant)
	if quickslot.SoftPurged {
		identity |= softPurged
	}

	role := chained
	if quickslot.Last {
		role = single
	}

	e.place.Store(quickslot.Extent.Location() | uint64(quickslot.Extent.Length/format.Granule)<<granulesShift | uint64(role)<<roleShift)
	e.identity.Store(identity)
	e.deadline.Store(uint32(quickslot.Deadline))
	e.heat.Store(heat)
	e.sequence.Store(uint32(quickslot.Sequence))
}

func (e *entry) setLink(owner, next uint32, chunk format.Extent) {
	e.place.Store(chunk.Location() | uint64(link)<<roleShift)
	e.identity.Store(uint64(owner))
	e.deadline.Store(uint32(chunk.Length))
	e.next.Store(next)
}

// hashedEntries lets offheap.Chains link the entries into its buckets.
type hashedEntries offheap.Table[entry]

func (h *hashedEntries) Hash(slot uint32) uint64        { return h.Items[slot].keyHash() }
func (h *hashedEntries) Next(slot uint32) *offheap.Link { return &h.Items[slot].next }
