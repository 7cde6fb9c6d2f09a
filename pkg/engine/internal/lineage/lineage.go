// Package lineage tells which slices still have a parent, without reading a device.
//
// Each book and the memory cache keep a [Mark] for each of their objects, and a set of
// their [Parents]. Both use a 31-bit hash of the generation. A collision can only make an
// orphan look as if it had a parent, and that orphan then stays until it is evicted.
//
// The package owns no objects and removes none.
package lineage

import (
	"maps"
	"sync"
	"sync/atomic"

	"mse/pkg/format"
)

// Mark says whether an object is a parent or a slice, and of which generation. It is 0 for
// a whole object.
type Mark uint32

const sliceBit = format.MaxGenerationHash + 1

// MarkOf returns the mark of an object.
func MarkOf(description *format.Description) Mark {
	if description.IsParent() {
		return Mark(description.Slicing.Generation.Hash())
	}

	return SliceMark(description.SliceOf())
}

// SliceMark returns the mark of a slice, or 0 if generation is 0.
func SliceMark(generation format.GenerationHash) Mark {
	if generation == 0 {
		return 0
	}

	return Mark(generation) | sliceBit
}

// IsParent reports whether the object is a parent.
func (m Mark) IsParent() bool { return m != 0 && m < sliceBit }

// IsSlice reports whether the object is a slice.
func (m Mark) IsSlice() bool { return m >= sliceBit }

// Generation returns the generation of a parent or a slice.
func (m Mark) Generation() format.GenerationHash { return format.GenerationHash(m &^ sliceBit) }

// maxDeparted bounds the memory of the generations that wait for TakeDeparted.
const maxDeparted = 16 << 10

// Parents is the generations of the parents in one book, or in memory only. The zero value
// is empty. It is safe for concurrent use, and takes no other lock while it holds its own.
type Parents struct {
	complete atomic.Bool

	mu       sync.RWMutex
	counts   map[format.GenerationHash]int32
	departed map[format.GenerationHash]bool
	overflow bool // more generations have departed than are listed
}

// Add counts one more parent of a generation.
func (p *Parents) Add(generation format.GenerationHash) {
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.counts == nil {
		p.counts, p.departed = map[format.GenerationHash]int32{}, map[format.GenerationHash]bool{}
	}

	p.counts[generation]++
	delete(p.departed, generation)
}

// Remove undoes one Add. The generation departs with its last parent.
func (p *Parents) Remove(generation format.GenerationHash) {
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.counts[generation]--; p.counts[generation] > 0 {
		return
	}

	delete(p.counts, generation)

	if len(p.departed) < maxDeparted {
		p.departed[generation] = true
	} else {
		p.overflow = true
	}
}

// Has reports whether the set has a parent of the generation.
func (p *Parents) Has(generation format.GenerationHash) bool {
	p.mu.RLock()
	defer p.mu.RUnlock()

	return p.counts[generation] > 0
}

// SetComplete says that a book has added all the parents that it recovered.
func (p *Parents) SetComplete() { p.complete.Store(true) }

// Complete reports whether SetComplete has been called. It is false for a nil set.
func (p *Parents) Complete() bool { return p != nil && p.complete.Load() }

// TakeDeparted moves the generations that have departed since the last call into a map.
// It reports whether there were too many to list.
func (p *Parents) TakeDeparted(into map[format.GenerationHash]bool) (overflow bool) {
	p.mu.Lock()
	defer p.mu.Unlock()

	maps.Copy(into, p.departed)
	clear(p.departed)
	overflow, p.overflow = p.overflow, false

	return overflow
}
