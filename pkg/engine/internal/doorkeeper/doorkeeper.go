// Package doorkeeper remembers which keys have been asked for lately, in two bytes a key. It
// takes no lock, does no I/O and holds no objects.
package doorkeeper

import (
	"math/bits"
	"sync/atomic"
)

const (
	cellBits       = 16
	cellsPerBucket = 4
	bytesPerKey    = cellBits / 8

	// A key is remembered until first requests have brought this many times the stores' size. A
	// longer window has fewer misses and more writes.
	window = 1.5

	// The window has this many generations.
	liveGenerations = 8

	// A generation has many ticks, so that the random rounding in Advance averages out.
	ticksPerGeneration = 128
)

// Filter is a set of keys that forgets. Time is counted in the bytes of the objects that it has
// seen for the first time, and a key is forgotten once a window of such bytes has passed. A full
// filter forgets sooner.
//
// A cell has the sum of a key's fingerprint and the generation in which it was added. So the age
// of a key needs no bits of its own, and old cells need no clearing. About one new key in 2,000 is
// mistaken for a known one.
type Filter struct {
	buckets   []atomic.Uint64 // each has its newest cell lowest
	tickBytes atomic.Int64
	ticks     atomic.Uint64
}

// New makes a filter in a zeroed table, for stores that hold that many bytes together.
func New(table []atomic.Uint64, storeBytes int64) *Filter {
	f := &Filter{buckets: table}
	f.Resize(storeBytes)

	return f
}

// TableLength returns the length of a table for stores that hold that many objects. The table
// takes at most about maxBytes.
func TableLength(objects, maxBytes int64) int {
	return int(min(int64(window*float64(objects)), maxBytes/bytesPerKey)/cellsPerBucket) + 1
}

// Resize tells the filter that its stores now hold that many bytes.
func (f *Filter) Resize(storeBytes int64) {
	f.tickBytes.Store(max(int64(window*float64(storeBytes))/(liveGenerations*ticksPerGeneration), 1))
}

// Repeats reports whether a key is remembered, and then forgets it: an object that its store has
// evicted must be asked for twice again. A key that is not remembered is added.
func (f *Filter) Repeats(key uint64) bool {
	// Flipping this bit makes a cell far too old.
	const forgotten = 1 << (cellBits - 1)

	mixed := mix(key)
	index, _ := bits.Mul64(mixed, uint64(len(f.buckets)))
	bucket := &f.buckets[index]

	for {
		cells := bucket.Load()
		fresh := uint16(mixed>>8) + uint16(f.ticks.Load()/ticksPerGeneration)
		changed, found := cells<<cellBits|uint64(fresh), false

		for at := 0; at < cellsPerBucket*cellBits && !found; at += cellBits {
			if age := fresh - uint16(cells>>at); age <= liveGenerations {
				changed, found = cells^forgotten<<at, true
			}
		}

		if bucket.CompareAndSwap(cells, changed) {
			return found
		}
	}
}

// Advance moves the clock by the size of an object whose key was added. The size is rounded up or
// down to whole ticks at random. So most small objects do not write the clock, which all cores share.
func (f *Filter) Advance(key uint64, size int64) {
	tickBytes := uint64(f.tickBytes.Load())
	rounding, _ := bits.Mul64(mix(mix(key)), tickBytes)

	// One huge object must not make the filter forget everything.
	if ticks := min((uint64(size)+rounding)/tickBytes, ticksPerGeneration); ticks > 0 {
		f.ticks.Add(ticks)
	}
}

// mix spreads keys, which may be dense numbers.
func mix(key uint64) uint64 {
	const golden = 0x9e3779b97f4a7c15

	high, low := bits.Mul64(key+1, golden)

	return (high ^ low) * golden
}
