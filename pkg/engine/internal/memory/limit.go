package memory

import (
	"maps"
	"slices"
)

// A cache of which 1/emptyShare is free no longer counts as full.
const emptyShare = 16

// SetLimit changes how large the arena may be. To shrink, it evicts the coldest nodes and
// moves other nodes into the freed room. Pinned nodes cannot move, and stay until a later
// call. The caller serialises its calls.
func (c *Cache) SetLimit(bytes int64) {
	// A huge page is resident as a whole, so none may reach past the limit.
	c.bytes.LimitHugePages(int(bytes))

	for _, heap := range c.heaps {
		for heap.retireBeyond(int(bytes / regionSize)) {
		}
	}

	if c.Space() > bytes/emptyShare {
		c.full.Store(false)
	}

	for _, heap := range c.heaps {
		for _, region := range heap.draining() {
			if !c.drain(heap, region) {
				return
			}
		}
	}
}

// retireBeyond limits the heap to its share of that many regions. It retires at most one
// region, which bounds how long it holds the lock, and reports whether it did.
func (h *heap) retireBeyond(regions int) bool {
	h.mu.Lock()
	defer h.unlock()

	h.arena.setLimit(h.lane.local(regions + h.lane.count - 1 - h.lane.number))

	if h.arena.active <= h.arena.limit {
		return false
	}

	h.arena.retire()

	return true
}

func (h *heap) draining() []int {
	h.mu.Lock()
	defer h.mu.Unlock()

	return slices.Collect(maps.Keys(h.arena.draining))
}

// drain moves the unpinned nodes out of a region. It returns false if no room can be made.
func (c *Cache) drain(from *heap, region int) bool {
	for id := from.seizeStraggler(region); id != None; id = from.seizeStraggler(region) {
		moved := c.move(id)

		if c.letGo(id, moving); !moved {
			if size, _ := c.evictOne(); size == 0 {
				return false
			}
		}
	}

	return true
}

// seizeStraggler marks an unpinned node in a draining region as moving, or returns None.
func (h *heap) seizeStraggler(region int) ID {
	h.mu.Lock()
	defer h.mu.Unlock()

	return ID(h.arena.straggler(region, func(owner uint32) bool {
		state := &h.nodes.Items[owner].state
		held := state.Load()

		return held != 0 && held&pinMask == 0 && state.CompareAndSwap(held, held|moving)
	}))
}

// move copies a seized node into any heap that has room.
func (c *Cache) move(id ID) bool {
	node := c.node(id)

	for _, heap := range c.heaps {
		if heap.space.Load() < int64(node.length) {
			continue
		}

		if first := heap.allocateBlocks(id); first != noBlock {
			var pieces [8][]byte

			c.blocks().fill(first, c.AppendPieces(pieces[:0], id, 0, int(node.length))...)
			c.heapOfBlock(node.first).freeBlocks(node.first)
			node.first = first

			return true
		}
	}

	return false
}

// Trim returns the unused pages of the node tables to the system.
func (c *Cache) Trim() {
	for _, heap := range c.heaps {
		for run := 0; run != -1; {
			run = heap.trimFrom(run)
		}
	}
}

// trimFrom trims the next run of numbers in which a node has been freed. It returns the run to
// go on from, or -1 at the end. Trimming one run at a time bounds how long the lock is held.
func (h *heap) trimFrom(run int) (next int) {
	h.mu.Lock()
	defer h.mu.Unlock()

	skipped := slices.Index(h.freedRuns[run:], true)
	if skipped < 0 {
		return -1
	}

	run += skipped
	h.freedRuns[run] = false

	h.numbers.Gaps(uint32(run*numberRun), numberRun, func(first uint32, count int) {
		start := int(h.idOf(first))
		h.nodes.Release(start, start+count)
		h.places.Release(start, start+count)
	})

	return run + 1
}
