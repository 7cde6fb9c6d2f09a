package evict

import (
	"math"
	"math/bits"

	"mse/pkg/engine/internal/offheap"
)

// origin says whether a ghost was evicted from tier 0 or from a higher tier. Each origin has
// its own set of ghosts.
type origin uint16

const (
	fromTier0 origin = iota
	fromUpperTier
)

// A ghost is 16 bits. From the top: a fingerprint of the key that is never 0, the origin, and
// the generation that its set had when the ghost was added.
const (
	generationBits   = 4
	generations      = 1 << generationBits
	fingerprintShift = generationBits + 1
	fingerprints     = 1<<(16-fingerprintShift) - 1

	// A set starts a new generation each time that this fraction of the cache's capacity has
	// been evicted into it. A ghost expires after this many generations.
	liveGenerations = 8

	ghostsPerBucket = 8
	ghostsPerObject = 2

	// A small cache can afford to remember many more keys than it holds.
	smallCacheGhosts          = 1 << 16
	smallCacheGhostsPerObject = 32
)

type ghostBucket [ghostsPerBucket]uint16

// ghosts remembers recently evicted keys. Each of its two sets covers about as many evicted
// bytes as the cache holds. It stores only fingerprints, so about one unknown key in 250 is
// mistaken for a ghost.
type ghosts struct {
	table *offheap.Table[ghostBucket]
	hand  int // the bucket that sweep cleared last
	sets  [2]struct {
		generation uint16
		bytes      int64 // in this generation
	}
}

// fit sizes the table for a cache of that many objects. A new table starts empty, so the old
// one is kept while it has between half and four times the wanted size.
func (g *ghosts) fit(objects int) {
	wanted := max(objects*ghostsPerObject, min(objects*smallCacheGhostsPerObject, smallCacheGhosts))/ghostsPerBucket + 1
	if g.table != nil && len(g.table.Items) > wanted/2 && len(g.table.Items) < wanted*4 {
		return
	}

	// If the allocation fails, eviction carries on with the old table or with none.
	if table, err := offheap.NewTable[ghostBucket](wanted, offheap.Pages{}); err == nil {
		if g.table != nil {
			g.table.Release(0, len(g.table.Items))
		}

		g.table, g.hand = table, 0
	}
}

func (g *ghosts) locate(key uint64) (*ghostBucket, uint16) {
	// Callers' keys may be dense numbers or short hashes, so spread them first.
	const golden = 0x9e3779b97f4a7c15

	high, low := bits.Mul64(key+1, golden)
	mixed := (high ^ low) * golden
	bucket, _ := bits.Mul64(mixed, uint64(len(g.table.Items)))

	return &g.table.Items[bucket], uint16(uint32(mixed>>8)%fingerprints + 1)
}

// age returns a ghost's age in generations. An empty cell is older than any ghost. The code
// avoids branches, because the CPU could not predict them.
func (g *ghosts) age(ghost uint16) uint32 {
	empty := (uint32(ghost) - 1) >> 31

	return uint32(g.sets[ghost>>generationBits&1].generation-ghost)%generations*(1-empty) + generations*empty
}

func (g *ghosts) add(key uint64, from origin, size, capacity int64) {
	if g.table == nil {
		return
	}

	bucket, fingerprint := g.locate(key)

	// Pack each cell's remaining life above its index, so that a plain min finds the oldest
	// cell.
	oldest := uint32(math.MaxUint32)
	for index, ghost := range bucket {
		oldest = min(oldest, (generations-g.age(ghost))*ghostsPerBucket+uint32(index))
	}

	set := &g.sets[from]
	bucket[oldest%ghostsPerBucket] = fingerprint<<fingerprintShift | uint16(from)<<generationBits | set.generation%generations

	span := max(capacity/liveGenerations, 1)
	if set.bytes += size; set.bytes >= span {
		set.generation += uint16(min(set.bytes/span, liveGenerations/2))
		set.bytes %= span
	}

	g.sweep()
}

// sweep clears the expired ghosts from the next bucket. Generation numbers wrap, so an expired
// ghost that stayed would look young again.
func (g *ghosts) sweep() {
	if g.hand++; g.hand == len(g.table.Items) {
		g.hand = 0
	}

	bucket := &g.table.Items[g.hand]
	for index, ghost := range bucket {
		if g.age(ghost) > liveGenerations {
			ghost = 0
		}

		bucket[index] = ghost
	}
}

// prefetch loads a key's bucket into the CPU's cache.
func (g *ghosts) prefetch(key uint64) uint32 {
	if g.table == nil {
		return 0
	}

	bucket, _ := g.locate(key)

	return uint32(bucket[0])
}

// take finds a ghost and forgets it.
func (g *ghosts) take(key uint64) (from origin, found bool) {
	ghost := g.find(key)
	if ghost == nil {
		return 0, false
	}

	from, *ghost = origin(*ghost>>generationBits&1), 0

	return from, true
}

func (g *ghosts) find(key uint64) *uint16 {
	if g.table == nil {
		return nil
	}

	bucket, fingerprint := g.locate(key)
	for index, ghost := range bucket {
		if ghost>>fingerprintShift == fingerprint && g.age(ghost) <= liveGenerations {
			return &bucket[index]
		}
	}

	return nil
}
