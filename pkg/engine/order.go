package engine

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// keyStripes is the number of locks among which the keys are divided.
const keyStripes = 1 << 10

// fetchOrder lets the objects with one key be inserted one at a time. It also remembers when the
// fetches of the latest objects began, so that a slow, older fetch cannot replace the object of
// a newer one.
//
// Tickets and objects are numbered from one sequence. So an object that was inserted before a
// ticket was taken is known to be older, and only later objects are looked up here.
type fetchOrder struct {
	stripes [keyStripes]keyStripe

	// fetches is a ring, by sequence. The high half of an entry says in which lap of the ring it was
	// written, and the low half how far the fetch's ticket lies before the sequence.
	fetches []atomic.Uint64

	// latest has the newest fetch of some recent keys, by hash. It outlasts that fetch's object, so
	// that an older version cannot follow a newer one that has been evicted. Its length is a multiple
	// of keyStripes, so one stripe's lock guards each entry.
	latest []latestFetch
}

type keyStripe struct {
	mu     sync.Mutex
	newest uint64 // the highest sequence that was inserted under the lock
}

type latestFetch struct {
	key     uint64 // its hash
	variant uint64 // a hash; 0 if the object does not vary
	ticket  uint64
}

func variantOf(description *format.Description) uint64 {
	if len(description.Vary) == 0 {
		return 0
	}

	return xxh3.HashSeed(description.Variant, xxh3.Hash(description.Vary)) | 1
}

// init sizes the tables at about 0.3% of the memory target, within bounds.
func (f *fetchOrder) init(target int64) {
	f.fetches = make([]atomic.Uint64, clamp(target>>12, 1<<10, 1<<20))
	f.latest = make([]latestFetch, clamp(target>>14/keyStripes, 1, 1<<8)*keyStripes)
}

func (f *fetchOrder) stripeOf(hash uint64) *keyStripe { return &f.stripes[hash%keyStripes] }

// noteLatest records the ticket of a fetch whose object has been stored. It needs the key's lock.
func (f *fetchOrder) noteLatest(description *format.Description, hash, ticket uint64) {
	f.latest[hash%uint64(len(f.latest))] = latestFetch{hash, variantOf(description), ticket}
}

// hasLater reports whether a fetch that began after the ticket is known to have stored what a
// description would replace. It needs the key's lock.
func (f *fetchOrder) hasLater(description *format.Description, hash, ticket uint64) bool {
	known := f.latest[hash%uint64(len(f.latest))]
	if known.key != hash || known.ticket <= ticket {
		return false
	}

	variant := variantOf(description)

	return known.variant == 0 || variant == 0 || known.variant == variant
}

// note records the ticket of the object with that sequence. It needs the key's lock.
func (f *fetchOrder) note(hash, sequence, ticket uint64) {
	stripe := f.stripeOf(hash)
	stripe.newest = max(stripe.newest, sequence)

	entry, lap := f.entryOf(sequence)
	entry.Store(uint64(lap)<<32 | min(sequence-ticket, math.MaxUint32))
}

func (f *fetchOrder) entryOf(sequence uint64) (entry *atomic.Uint64, lap uint32) {
	length := uint64(len(f.fetches))

	return &f.fetches[sequence%length], uint32(sequence / length)
}

// ticketOf returns the ticket of an object's fetch. If the ring has forgotten the ticket, it
// returns the latest possible one, so that in doubt the stored object stays.
func (f *fetchOrder) ticketOf(sequence uint64) uint64 {
	entry, lap := f.entryOf(sequence)
	if known := entry.Load(); uint32(known>>32) == lap {
		return sequence - known&math.MaxUint32
	}

	return sequence
}

// newer reports whether an object was fetched after a ticket was taken.
func (f *fetchOrder) newer(sequence, ticket uint64) bool {
	return sequence > ticket && f.ticketOf(sequence) > ticket
}

// overtaken reports whether a description would replace an object that was fetched after the
// ticket. That object may be in memory, in a book, or lately evicted. It needs the key's lock.
func (in *inserter) overtaken(description *format.Description, hash, ticket uint64) (overtaken bool) {
	// If the stripe has had no insert since the ticket, there is no need to search every book.
	if in.order.stripeOf(hash).newest <= ticket {
		return false
	}

	if in.order.hasLater(description, hash, ticket) {
		return true
	}

	var (
		nodes [4]memory.ID
		found [4]book.Found
		head  format.Head
	)

	for _, id := range in.memory.Find(nodes[:0], hash) {
		if entry := in.memory.Entry(id); entry.Head && in.order.newer(entry.Sequence, ticket) {
			in.memory.viewHead(id, &head)
			overtaken = overtaken || replaces(description, &head.Description)
		}

		in.memory.Unpin(id)
	}

	return overtaken || slices.ContainsFunc(in.books.all(), func(device *bookDevice) bool {
		current := device.current.Load()

		return current != nil && slices.ContainsFunc(current.Find(found[:0], description.Key), func(old book.Found) bool {
			return in.order.newer(old.WholeSequence, ticket) && old.ReplacedBy(current.VariantHash(description.Vary, description.Variant))
		})
	})
}

// replaces reports whether two objects with one key cannot both be in the cache: they
// are the same variant, or one of them does not vary.
func replaces(description, old *format.Description) bool {
	return len(old.Vary) == 0 || len(description.Vary) == 0 ||
		bytes.Equal(old.Vary, description.Vary) && bytes.Equal(old.Variant, description.Variant)
}
