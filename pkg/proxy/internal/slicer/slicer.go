// Package slicer reads large objects that are stored as slices, and fetches the slices that are missing.
//
// A Reader goes through the slices of one generation for one response. Where it meets a gap, or
// sees one ahead, it starts a pull: one request to the origin for the run of missing slices, cut into
// slices as it streams. Readers share pulls, slice by slice. A pull runs only as far ahead as
// some reader wants, and ends when none does.
//
// The package owns the table of generations that are being read. It stores slices in the engine,
// and knows nothing of headers or lifetimes, which concern the parent alone.
// Lock order: Slicer.mutex, then generation.mutex, then the engine's locks.
package slicer

import (
	"context"
	"sync"

	"github.com/zeebo/xxh3"

	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/semantics"
)

// maxScan bounds how many slices are looked for at once, so that no request costs more for a larger object.
const maxScan = 4096

// Object is one generation of a sliced object.
type Object struct {
	Key string // of the parent
	engine.Slicing
	Placement engine.Placement
}

func (o *Object) slice(index int64) engine.Slice {
	return engine.Slice{Parent: o.Key, Slicing: o.Slicing, Index: index}
}

// slicesUpTo returns how many slices hold the bytes before an offset.
func (o *Object) slicesUpTo(offset int64) int64 {
	return (offset + o.SliceSize - 1) / o.SliceSize
}

// span returns the bytes of the slices from first up to, and without, end.
func (o *Object) span(first, end int64) semantics.Range {
	return semantics.Range{Start: first * o.SliceSize, End: min(end*o.SliceSize, o.Size)}
}

// Slicer is what all readers of one cache share.
type Slicer struct {
	Engine     *engine.Engine
	Counters   *counter.HTTP
	Context    context.Context // of the pulls
	Background *sync.WaitGroup // counts the pulls

	// Warn is told of a pull that failed.
	Warn func(text, key string, err error)

	generations generationTable
	parents     [64]sync.Mutex
}

// LockParent orders the fetches that store a parent under a key, so that they agree on one generation.
func (s *Slicer) LockParent(key []byte) (unlock func()) {
	lock := &s.parents[xxh3.Hash(key)%uint64(len(s.parents))]
	lock.Lock()

	return lock.Unlock
}

// Has reports whether a part of an object is stored or is arriving. Of a long part it checks only the start.
func (s *Slicer) Has(object *Object, part semantics.Range) bool {
	first := part.Start / object.SliceSize

	for index := first; index < min(object.slicesUpTo(part.End), first+maxScan); index++ {
		// The second look finds a slice that was committed after the first.
		if slice := object.slice(index); !s.Engine.HasSlice(slice) && !s.generations.isArriving(slice) && !s.Engine.HasSlice(slice) {
			return false
		}
	}

	return true
}
