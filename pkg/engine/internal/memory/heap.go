package memory

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/tags"
	"mse/pkg/format"
)

const (
	// maxHeaps lets one word be a mask of heaps.
	maxHeaps = 64

	// Each heap wastes a little room in its holes, so no heap gets less of the target than this.
	leastHeapBytes = 16 << 20

	// A heap with this much space is roomy: it is tried before anything is evicted.
	ampleRoom = regionSize / 2

	// numberRun is how many consecutive node numbers belong to one heap.
	numberRun = 1024

	tagKeyBits = 10
)

// HeapsFor returns how many heaps suit a memory target and a number of cores.
func HeapsFor(target int64, cores int) int {
	return max(min(2*cores-1, int(target/leastHeapBytes), maxHeaps), 1)
}

// lane says which parts of a shared table belong to a heap: every count-th part, starting from
// number. Interleaving the heaps keeps the used part of a table dense, so it fills its huge pages.
type lane struct{ number, count int }

// global returns the position in the table of the heap's own part with that index.
func (l lane) global(index int) int { return index*l.count + l.number }

// local is the inverse of global.
func (l lane) local(position int) int { return position / l.count }

// heap allocates nodes from its own part of the cache's memory, under its own lock.
type heap struct {
	tables
	lane  lane
	roomy *atomic.Uint64

	_ cpu.CacheLinePad

	// These are written under the lock, and may be read without it.
	bytes atomic.Int64 // of its nodes
	space atomic.Int64

	mu          sync.Mutex
	arena       *arena
	numbers     *offheap.Numbers // counted within the heap; see idOf
	tags        *tags.Index      // of ephemeral head records, by those numbers
	varies      varies
	allocations int64
	freedRuns   []bool // for each run of numbers, whether a node was freed there since the last trim

	_ cpu.CacheLinePad
}

func newHeap(shared tables, lane lane, roomy *atomic.Uint64, varyStep int64) (h *heap, err error) {
	h = &heap{tables: shared, lane: lane, roomy: roomy, arena: newArena(shared.bytes, lane)}
	h.varies.init(varyStep)

	count := uint32(len(shared.nodes.Items) / lane.count)

	if h.numbers, err = offheap.NewGrowingNumbers(count); err != nil {
		return nil, err
	}

	h.tags, err = tags.New(count, tags.Shape{KeyBits: tagKeyBits, Pages: offheap.Pages{OnDemand: true}})

	return h, err
}

// idOf returns the ID of the heap's node with that number.
func (h *heap) idOf(number uint32) ID {
	return ID(h.lane.global(int(number/numberRun))*numberRun) + ID(number%numberRun)
}

// numberOf is the inverse of idOf.
func (h *heap) numberOf(id ID) uint32 {
	return uint32(h.lane.local(int(id/numberRun))*numberRun) + uint32(id%numberRun)
}

// unlock ends a change of the arena, and publishes how much space the heap has now.
func (h *heap) unlock() {
	space := h.arena.space()

	switch was := h.space.Swap(space); {
	case was < ampleRoom && space >= ampleRoom:
		h.roomy.Or(1 << h.lane.number)
	case was >= ampleRoom && space < ampleRoom:
		h.roomy.And(^(1 << h.lane.number))
	}

	h.mu.Unlock()
}

// takeNumber returns a free number, for which every table has room, or offheap.None.
func (h *heap) takeNumber() uint32 {
	if end := h.numbers.End(); h.numbers.Used() == end && h.numbers.Unused() > 0 && end%numberRun == 0 {
		limit := int(h.idOf(end)) + numberRun
		if h.nodes.Grow(limit) != nil || h.places.Grow(limit) != nil || h.tags.GrowOwners(int(end)+numberRun) != nil {
			return offheap.None
		}

		h.freedRuns = append(h.freedRuns, false)
	}

	return h.numbers.Take()
}

// allocate returns a pinned node whose blocks the caller must fill, or None.
func (h *heap) allocate(content *Content, overLimit bool) ID {
	length := content.length()

	h.mu.Lock()
	defer h.unlock()

	number := h.takeNumber()
	if number == offheap.None {
		return None
	}

	id := h.idOf(number)

	first := h.arena.allocate(uint32(id), length, len(content.Prefix))
	for first == noBlock && overLimit && h.arena.grow() {
		first = h.arena.allocate(uint32(id), length, len(content.Prefix))
	}

	if first == noBlock {
		h.numbers.Free(number)

		return None
	}

	node := &h.nodes.Items[id]
	node.Entry = Entry{}
	node.first, node.length = first, uint32(length)
	node.prefix = uint16((len(content.Prefix) + unit - 1) / unit)
	node.vary, node.mark = h.varies.intern(content.Vary), content.Mark
	node.shard = content.Category.firstShard
	node.following.Store(offheap.None)
	node.state.Store(onePin)

	h.bytes.Add(int64(length))
	h.allocations++

	return id
}

// free takes back a node's number, and its blocks unless first is noBlock.
func (h *heap) free(id ID, first block) {
	node, number := &h.nodes.Items[id], h.numberOf(id)

	h.mu.Lock()
	defer h.unlock()

	h.arena.free(first)
	h.varies.release(node.vary)
	h.bytes.Add(-int64(node.length))
	h.numbers.Free(number)
	h.freedRuns[number/numberRun] = true
}

// allocateBlocks returns new blocks for a node of any heap, or noBlock.
func (h *heap) allocateBlocks(id ID) block {
	node := &h.nodes.Items[id]

	h.mu.Lock()
	defer h.unlock()

	return h.arena.allocate(uint32(id), int(node.length), min(int(node.prefix)*unit, int(node.length)))
}

func (h *heap) freeBlocks(first block) {
	h.mu.Lock()
	defer h.unlock()

	h.arena.free(first)
}

// addTags reports whether the tags fit.
func (h *heap) addTags(id ID, tags format.Tags) bool {
	h.mu.Lock()
	defer h.mu.Unlock()

	fit := h.tags.HasRoom(tags)
	if fit {
		h.tags.Add(h.numberOf(id), tags)
	}

	return fit
}

func (h *heap) removeTags(id ID) {
	h.mu.Lock()
	defer h.mu.Unlock()

	h.tags.Remove(h.numberOf(id))
}

// end returns an ID above all of the heap's nodes.
func (h *heap) end() ID {
	h.mu.Lock()
	defer h.mu.Unlock()

	if h.numbers.End() == 0 {
		return 0
	}

	return h.idOf(h.numbers.End()-1) + 1
}
