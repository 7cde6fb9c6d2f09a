// Package quota bounds how much of a cache the unfinished bodies may evict. It only counts
// claims: the caller describes the cache, and the cache does the evicting.
//
// Bodies may always take free room. Beyond that they share a fixed part of the cache. That
// part includes the free room, so a request that fails again and again reuses the room that it
// freed the first time.
package quota

import "sync"

const (
	// All unfinished bodies together may claim 1/SizedShare of a cache.
	SizedShare = 2

	// Bodies of unknown length, which may never fit, may claim 1/UnsizedShare.
	UnsizedShare = 8
)

// Room describes a store or the memory cache at one moment.
type Room struct {
	Size int64
	Free int64 // what the bodies can take together without an eviction
}

// Quota is the bytes that bodies have claimed in one store, or in memory.
type Quota struct {
	mu           sync.Mutex
	all, unsized int64
}

// Claim is one body's part of a quota.
type Claim struct {
	quota   *Quota
	unsized bool
	bytes   int64
}

// Claim returns an empty claim.
func (q *Quota) Claim(unsized bool) Claim { return Claim{quota: q, unsized: unsized} }

// Allows reports whether a body of that known length could be claimed now.
func (q *Quota) Allows(bytes int64, room Room) bool {
	q.mu.Lock()
	defer q.mu.Unlock()

	return q.allows(bytes, false, room)
}

func (q *Quota) allows(more int64, unsized bool, room Room) bool {
	if q.all+more <= room.Free {
		return true
	}

	return q.all+more <= room.Size/SizedShare && (!unsized || q.unsized+more <= room.Size/UnsizedShare)
}

func (q *Quota) add(bytes int64, unsized bool) {
	if q.all += bytes; unsized {
		q.unsized += bytes
	}
}

// Grow raises the claim to that many bytes, and reports whether the quota allows it.
func (c *Claim) Grow(bytes int64, room Room) bool {
	if bytes <= c.bytes {
		return true
	}

	c.quota.mu.Lock()
	defer c.quota.mu.Unlock()

	if !c.quota.allows(bytes-c.bytes, c.unsized, room) {
		return false
	}

	c.quota.add(bytes-c.bytes, c.unsized)
	c.bytes = bytes

	return true
}

// Release empties the claim. It may be repeated, and called on the zero Claim.
func (c *Claim) Release() {
	if c.bytes == 0 {
		return
	}

	c.quota.mu.Lock()
	defer c.quota.mu.Unlock()

	c.quota.add(-c.bytes, c.unsized)
	c.bytes = 0
}
