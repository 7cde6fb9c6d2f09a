package evict

import (
	"math"
	"math/bits"

	"mse/pkg/engine/internal/offheap"
)

// origin says which of the two sets a ghost is in.
type origin uint16

const (
	fromTier0 origin = iota
	fromAbove
)

// A ghost is 16 bits: a fingerprint that is never 0, its origin, and the
// generation of its set in which it came.
const (
	generationBits   = 4
	generations      = 1 << generationBits
	fingerprintShift = generationBits + 1
	fingerprints     = 1<<(16-fingerprintShift) - 1

	// A set starts a new generation this often in one capacity of bytes.
	liveGenerations = 8

	ghostsPerBucket = 8
	ghostsPerObject = 2

	// A small cache can afford to remember many more keys than it holds.
	generousGhosts          = 1 << 16
	generousGhostsPerObject = 32
)

type ghostBucket [ghostsPerBucket]uint16

// ghosts remembers evicted keys in two sets, each for one capacity of bytes. It
// holds fingerprints, so about one stranger in 250 passes for a ghost.
type ghosts struct {
	table *offheap.Table[ghostBucket]
	hand  int
	sets  [2]struct {
		generation uint16
		bytes      int64 // in this generation
	}
}

// fit sizes the table for a cache of that many objects. A new table starts
// empty, so one is made only when the old is off by more than half.
func (g *ghosts) fit(objects int) {
	wanted := max(objects*ghostsPerObject, min(objects*generousGhostsPerObject, generousGhosts))/ghostsPerBucket + 1
	if g.table != nil && len(g.table.Items) > wanted/2 && len(g.table.Items) < wanted*4 {
		return
	}

	// Without a new table, eviction carries on with the old one or with none.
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

// age returns how many generations old a ghost is; an empty cell is oldest. It has no
// branch, because none could be predicted.
func (g *ghosts) age(ghost uint16) uint32 {
	empty := (uint32(ghost) - 1) >> 31

	return uint32(g.sets[ghost>>generationBits&1].generation-ghost)%generations*(1-empty) + generations*empty
}

func (g *ghosts) add(key uint64, from origin, size, capacity int64) {
	if g.table == nil {
		return
	}

	bucket, fingerprint := g.locate(key)

	// The life that is left goes above the index, so that one min finds the oldest cell.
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

// sweep clears the old ghosts from one more bucket, so that they are gone before
// their generation's number comes round again.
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

// fetch reads from a key's bucket.
func (g *ghosts) fetch(key uint64) uint32 {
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
