// Package recent remembers the latest invalidations, so that an object that was fetched or
// read before an invalidation cannot be stored after it. It owns the lock that orders inserts
// against the start of an invalidation. It removes nothing itself.
package recent

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"mse/pkg/format"
)

// maxWeight bounds the log. Each key or tag weighs 1.
const maxWeight = 16 << 10

// Entry is one invalidation. It has a key, tags or a ban.
type Entry struct {
	KeyHash uint64
	Tags    [][]byte
	Ban     func(*format.Head) bool

	// BanWeight goes with Ban, and is how many ordinary bans it counts as.
	BanWeight int
}

type record struct {
	number  uint64
	keyHash uint64
	tags    []uint64 // sorted
	ban     func(*format.Head) bool
	weight  int
}

// Sequence gives out rising numbers.
type Sequence interface{ Next() uint64 }

// Log numbers invalidations and tickets from one sequence. An object is checked against the
// invalidations whose number is at least its ticket.
type Log struct {
	banWeight int
	sequence  Sequence

	settled atomic.Uint64 // every invalidation below it has ended

	mu      stripedLock
	records []record
	first   uint64 // every invalidation from it on is among the records
	weight  int

	// unfinished has the numbers of the invalidations that have not ended, in order. Their
	// records may be forgotten, so that one slow purge cannot make the log grow.
	unfinished []uint64
	last       uint64 // the number of the latest invalidation
}

// New makes a log that remembers up to that many bans, which take more memory.
func New(maxBans int, sequence Sequence) *Log {
	return &Log{banWeight: max(maxWeight/maxBans, 1), sequence: sequence}
}

// Ticket returns a ticket for something that is about to come from the origin.
func (l *Log) Ticket() uint64 { return l.sequence.Next() }

// Settled returns a ticket for an object that is about to be read from the cache. The ticket
// is older than every unfinished invalidation, since such an invalidation may not have reached
// the object yet.
func (l *Log) Settled() uint64 { return l.settled.Load() }

// Begin adds an invalidation. It runs exclusive, if that is not nil, while no Admit runs. The
// caller then removes the covered objects, and calls End.
func (l *Log) Begin(entry Entry, exclusive func()) (number uint64) {
	added := record{keyHash: entry.KeyHash, ban: entry.Ban, weight: max(len(entry.Tags), 1)}
	if entry.Ban != nil {
		added.weight = l.banWeight * max(entry.BanWeight, 1)
	}

	added.tags = slices.Grow(added.tags, len(entry.Tags))
	for _, tag := range entry.Tags {
		added.tags = append(added.tags, xxh3.Hash(tag))
	}

	slices.Sort(added.tags)

	l.mu.Lock()
	defer l.mu.Unlock()

	l.weight += added.weight

	for l.weight > maxWeight && len(l.records) > 0 {
		l.first = l.records[0].number + 1
		l.weight -= l.records[0].weight
		l.records[0], l.records = record{}, l.records[1:]
	}

	if exclusive != nil {
		exclusive()
	}

	added.number = l.sequence.Next()
	l.records = append(l.records, added)
	l.unfinished, l.last = append(l.unfinished, added.number), added.number

	return added.number
}

// since returns the records from a number on.
func (l *Log) since(number uint64) []record {
	index, _ := slices.BinarySearchFunc(l.records, number, func(r record, number uint64) int { return cmp.Compare(r.number, number) })

	return l.records[index:]
}

// End says that a lookup no longer finds what an invalidation covers.
func (l *Log) End(number uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.unfinished = slices.DeleteFunc(l.unfinished, func(other uint64) bool { return other == number })

	if len(l.unfinished) > 0 {
		l.settled.Store(l.unfinished[0])
	} else {
		l.settled.Store(l.last + 1)
	}
}

// Admit runs insert, unless an invalidation since the ticket covers one of the head records, or
// the log no longer reaches back to the ticket. No invalidation begins while insert runs.
func (l *Log) Admit(ticket, keyHash uint64, insert func(), heads ...*format.Head) bool {
	shared := l.mu.stripe()
	shared.RLock()
	defer shared.RUnlock()

	if ticket < l.first {
		return false
	}

	for _, record := range l.since(ticket) {
		for _, head := range heads {
			if record.covers(keyHash, head) {
				return false
			}
		}
	}

	insert()

	return true
}

func (r *record) covers(keyHash uint64, head *format.Head) bool {
	if r.ban != nil {
		return r.ban(head)
	}

	if r.tags == nil {
		return r.keyHash == keyHash
	}

	for tag := range head.Description.Tags.All() {
		if _, found := slices.BinarySearch(r.tags, xxh3.Hash(tag)); found {
			return true
		}
	}

	return false
}
