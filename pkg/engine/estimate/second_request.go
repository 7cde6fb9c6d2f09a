package estimate

import (
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/doorkeeper"
	"mse/pkg/engine/internal/quota"
)

const (
	// The filter is sized before the objects' sizes are known, for objects as small as this.
	smallObject     = 512
	mostFilterBytes = 32 << 20
)

// Cache is a store with the memory in front of it. It is not safe for concurrent use.
//
// The memory matters only under conf.AdmitSecondRequest, where it holds objects that the store
// does not. Otherwise it has only copies, and is left out.
type Cache struct {
	store, memory *Simulator
	filter        *doorkeeper.Filter
	onProbation   []bool // by object: its store has not taken it since it was last fetched
	written       int64
}

// NewCache makes an empty store and an empty memory of those sizes.
func NewCache(eviction conf.Eviction, admit conf.Admission, storeBytes, memoryBytes int64) *Cache {
	c := &Cache{store: NewSimulator(eviction, storeBytes)}

	if admit == conf.AdmitSecondRequest {
		c.memory = NewSimulator(eviction, memoryBytes)
		c.filter = doorkeeper.New(make([]atomic.Uint64, doorkeeper.TableLength(storeBytes/smallObject, mostFilterBytes)), storeBytes)
	}

	return c
}

// Written returns the bytes of the objects that the store has taken.
func (c *Cache) Written() int64 { return c.written }

// MostObjects returns the most objects that the store has held at once.
func (c *Cache) MostObjects() int { return c.store.MostObjects() }

// Run serves requests in order, as [Simulator.Run] does.
func (c *Cache) Run(requests []Request) {
	if c.memory != nil {
		for index := range requests {
			request := &requests[index]
			request.Hit = c.serveOnProbation(request.Object, request.Size)
		}

		return
	}

	c.store.Run(requests)

	for _, request := range requests {
		if !request.Hit && request.Size <= c.store.capacity {
			c.written += request.Size
		}
	}
}

func (c *Cache) serveOnProbation(object uint32, size int64) (hit bool) {
	if length := int(object) + 1; length > len(c.onProbation) {
		c.onProbation = grow(c.onProbation, length)
		c.store.entryOf, c.memory.entryOf = grow(c.store.entryOf, length), grow(c.memory.entryOf, length)
	}

	switch inMemory := c.memory.entryOf[object]; {
	case c.store.entryOf[object] != 0:
		hit = c.store.serve(object, size)
	case inMemory != 0 && c.onProbation[object]:
		hit = true

		c.admit(object, c.memory.queue.Entries[inMemory].Size())
	case c.filter.Repeats(uint64(object)):
		c.admit(object, size)
	default:
		c.onProbation[object] = true
		c.filter.Advance(uint64(object), size)
	}

	if size <= c.memory.capacity/quota.SizedShare {
		c.memory.serve(object, size)
	}

	return hit
}

// admit puts an object in the store, with the hit that it has had.
func (c *Cache) admit(object uint32, size int64) {
	if size > c.store.capacity {
		return
	}

	c.onProbation[object] = false
	c.written += size

	if c.store.serve(object, size); c.store.entryOf[object] != 0 {
		c.store.serve(object, size)
	}
}
