package memory

import (
	"math/bits"
	"math/rand/v2"

	"mse/internal/core"
	"mse/pkg/engine/internal/lineage"
)

// Content is what a new node holds.
type Content struct {
	Category *Category
	Prefix   []byte // stored contiguously
	Rest     []byte
	Vary     []byte       // held once for all the nodes of a heap that have it
	Mark     lineage.Mark // of a head record

	// Needed says that a response depends on the node. The cache then exceeds its limit if
	// nothing can be evicted.
	Needed bool
}

func (c *Content) length() int { return len(c.Prefix) + len(c.Rest) }

// Allocate copies content into a new pinned node, evicting others to make room.
// It returns None if there is no room.
func (c *Cache) Allocate(content Content) ID {
	home := c.homeHeap()

	id := c.allocateIn(1<<home|c.roomy.Load(), home, &content)
	if id == None {
		id = c.evictFor(home, &content)
	}

	if id == None {
		c.counters.AllocationFailures.Add(1)

		if id = c.heaps[home].allocate(&content, content.Needed); id == None {
			return None
		}
	}

	c.blocks().fill(c.node(id).first, content.Prefix, content.Rest)

	return id
}

// homeHeap returns the heap to try first. In a full cache each core keeps to one heap, which saves
// cache misses. Until then the heaps must grow evenly, because they share their huge pages.
func (c *Cache) homeHeap() int {
	if c.Full() {
		return int(core.Hint() % uint32(len(c.heaps)))
	}

	return rand.IntN(len(c.heaps))
}

// allocateIn tries the heaps whose bits are set in a mask, starting from the heap numbered first.
func (c *Cache) allocateIn(mask uint64, first int, content *Content) ID {
	for rest := bits.RotateLeft64(mask, -first); rest != 0; rest &= rest - 1 {
		heap := c.heaps[(first+bits.TrailingZeros64(rest))%maxHeaps]

		if heap.space.Load() >= int64(content.length()) {
			if id := heap.allocate(content, false); id != None {
				return id
			}
		}
	}

	return None
}

// evictFor evicts until the content fits. The coldest node may lie in any heap, so the content
// goes to wherever the room appears.
func (c *Cache) evictFor(home int, content *Content) ID {
	if !c.Full() {
		c.full.Store(true)
	}

	// Bound the evictions, so that a long prefix cannot empty the cache in search of one large
	// hole.
	for patience := int64(len(c.heaps) * (regionSize + 8*content.length())); patience > 0; {
		size, freedIn := c.evictOne()
		if size == 0 {
			break
		}

		if id := c.allocateIn(freedIn, home, content); id != None {
			return id
		}

		patience -= min(size, regionSize/8)
	}

	return c.allocateIn(c.allHeaps(), home, content)
}

func (c *Cache) allHeaps() (mask uint64) { return 1<<len(c.heaps) - 1 }

// heapOf returns the heap that has a node's number. That heap also has the node's blocks,
// unless a shrinking cache has moved them.
func (c *Cache) heapOf(id ID) *heap { return c.heaps[uint32(id)/numberRun%uint32(len(c.heaps))] }

func (c *Cache) heapOfBlock(b block) *heap { return c.heaps[b/regionSize%block(len(c.heaps))] }

// free reclaims a node that nobody holds, and the pages that only it kept. It returns a mask
// of the heaps that gained room.
func (c *Cache) free(id ID) (freedIn uint64) {
	for {
		first, following := c.node(id).first, c.Following(id)
		owner, holder := c.heapOf(id), c.heapOfBlock(first)

		// The blocks go first, because they name the node and its number may be reused at once.
		if holder != owner {
			holder.freeBlocks(first)
			first = noBlock
		}

		owner.free(id, first)
		freedIn |= 1 << holder.lane.number

		if following == None || c.node(following).state.Add(-oneKeep) != 0 {
			return freedIn
		}

		id = following
	}
}
