// Package recent remembers the latest invalidations, so that what was fetched or
// read before one cannot be stored after it.
package recent

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"mse/pkg/format"
)

// maxWeight bounds what is remembered: one for a key or a tag.
const maxWeight = 16 << 10

// Entry is one invalidation. Exactly one field is set.
type Entry struct {
	KeyHash uint64
	Tags    []string
	Ban     func(*format.Head) bool
}

type record struct {
	keyHash    uint64
	tags       []uint64 // sorted
	ban        func(*format.Head) bool
	weight     int
	unfinished bool
}

// Log numbers invalidations. A ticket is the number of the first one that its
// holder may not know of.
type Log struct {
	banWeight int

	next, settled atomic.Uint64

	mu      sync.RWMutex
	records []record
	first   uint64 // the number of records[0]
	weight  int
}

// New makes a log that remembers up to that many bans, which take more memory.
func New(maxBans int) *Log {
	return &Log{banWeight: max(maxWeight/maxBans, 1)}
}

// Ticket returns a ticket for something that is about to come from the origin.
func (l *Log) Ticket() uint64 { return l.next.Load() }

// Settled returns a ticket for something that is about to be read from the cache,
// where an invalidation that has begun may not have reached it yet.
func (l *Log) Settled() uint64 { return l.settled.Load() }

// Begin adds an invalidation, and runs exclusive, unless that is nil, while no Admit
// does. The caller then removes what it covers, and calls End.
func (l *Log) Begin(entry Entry, exclusive func()) (number uint64) {
	added := record{keyHash: entry.KeyHash, ban: entry.Ban, weight: max(len(entry.Tags), 1), unfinished: true}
	if entry.Ban != nil {
		added.weight = l.banWeight
	}

	for _, tag := range entry.Tags {
		added.tags = append(added.tags, xxh3.HashString(tag))
	}

	slices.Sort(added.tags)

	l.mu.Lock()
	defer l.mu.Unlock()

	l.weight += added.weight

	for ; l.weight > maxWeight && l.first < l.settled.Load(); l.first++ {
		l.weight -= l.records[0].weight
		l.records[0], l.records = record{}, l.records[1:]
	}

	l.records = append(l.records, added)

	if exclusive != nil {
		exclusive()
	}

	return l.next.Add(1) - 1
}

// End says that a lookup no longer finds what an invalidation covers.
func (l *Log) End(number uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.records[number-l.first].unfinished = false

	for l.settled.Load() < l.next.Load() && !l.records[l.settled.Load()-l.first].unfinished {
		l.settled.Add(1)
	}
}

// Admit runs enter unless an invalidation since the ticket covers one of the heads,
// or may have and is forgotten. None begins while enter runs.
func (l *Log) Admit(ticket, keyHash uint64, enter func(), heads ...*format.Head) bool {
	l.mu.RLock()
	defer l.mu.RUnlock()

	if ticket < l.first {
		return false
	}

	for _, record := range l.records[min(ticket-l.first, uint64(len(l.records))):] {
		for _, head := range heads {
			if record.covers(keyHash, head) {
				return false
			}
		}
	}

	enter()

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
