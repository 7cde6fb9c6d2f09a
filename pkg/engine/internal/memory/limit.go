package memory

import (
	"maps"
	"slices"

	"mse/pkg/engine/internal/offheap"
)

// SetLimit changes how large the arena may be. To shrink, it evicts the coldest nodes and
// moves other nodes into the freed room. Pinned nodes cannot move, and stay until a later
// call.
func (c *Cache) SetLimit(bytes int64) {
	c.mu.Lock()
	c.arena.limit = min(int(bytes/regionSize), len(c.arena.bytes)/regionSize)
	c.mu.Unlock()

	for c.retireOne() {
	}

	c.mu.Lock()
	draining := slices.Collect(maps.Keys(c.arena.draining))
	c.mu.Unlock()

	for _, region := range draining {
		for !c.drain(region) {
			if c.evictOne() == 0 {
				return
			}
		}
	}
}

func (c *Cache) retireOne() bool {
	c.mu.Lock()
	defer c.mu.Unlock()

	if c.arena.active <= c.arena.limit {
		return false
	}

	c.arena.retire()

	return true
}

// drain moves the unpinned nodes out of a region. It returns false when it needs
// more room.
func (c *Cache) drain(region int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()

	seize := func(owner uint32) bool {
		state := &c.node(ID(owner)).state
		held := state.Load()

		return held != 0 && held&pinMask == 0 && state.CompareAndSwap(held, held|moving)
	}

	for {
		owner := c.arena.straggler(region, seize)
		if owner == offheap.None {
			return true
		}

		moved := c.move(ID(owner))

		if c.node(ID(owner)).state.Add(-moving) == 0 {
			c.free(ID(owner))
		}

		if !moved {
			return false
		}
	}
}

func (c *Cache) move(id ID) bool {
	node := c.node(id)
	length := int(node.length)

	first := c.arena.allocate(uint32(id), length, min(int(node.prefix)*unit, length))
	if first == noBlock {
		return false
	}

	var pieces [8][]byte
	c.fill(first, c.AppendPieces(pieces[:0], id, 0, length)...)
	c.arena.free(node.first)
	node.first = first

	return true
}

// Trim returns the unused pages of the node tables to the system.
func (c *Cache) Trim() {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.numbers.Gaps(func(first, end int) {
		c.nodes.Release(first, min(end, len(c.nodes.Items)))
		c.places.Release(first, min(end, len(c.places.Items)))
	})
}
