package memory

import (
	"iter"

	"mse/pkg/engine/internal/offheap"
)

// capacity returns how many regions the arena has addresses for.
func (a *arena) capacity() int { return len(a.blocks) / regionSize / a.lane.count }

// start returns the first block of a region.
func (a *arena) start(region int) block { return block(a.lane.global(region) * regionSize) }

func (a *arena) blocksOf(region int) iter.Seq[block] {
	return func(yield func(block) bool) {
		for b := a.start(region); b != noBlock && yield(b); {
			b = a.after(b)
		}
	}
}

// grow takes one more region into use, if there are addresses left.
func (a *arena) grow() bool {
	region, start := a.active, a.start(a.active)
	if a.table.Grow(int(start)+regionSize) != nil {
		return false
	}

	if _, draining := a.draining[region]; !draining {
		clear(a.blocks[start:][:headerSize])
		a.shape(start, regionSize, offheap.None)
	}

	delete(a.draining, region)
	a.active++

	for b := range a.blocksOf(region) {
		if a.owner(b) == offheap.None {
			a.list(b)
		}
	}

	return true
}

// setLimit changes how many regions the arena may use. It releases the unused regions that this
// cuts off, because a huge page may have made them resident together with a neighbour.
func (a *arena) setLimit(regions int) {
	for region := max(regions, a.active); region < a.limit; region++ {
		if _, draining := a.draining[region]; !draining {
			a.release(region)
		}
	}

	a.limit = min(regions, a.capacity())
}

// retire stops allocating from the highest region. It goes back to the system
// with its last block.
func (a *arena) retire() {
	a.active--
	a.draining[a.active] = struct{}{}

	for b := range a.blocksOf(a.active) {
		if a.owner(b) == offheap.None {
			a.unlist(b)
		}
	}

	if start := a.start(a.active); a.size(start) == regionSize && a.owner(start) == offheap.None {
		a.release(a.active)
	}
}

func (a *arena) release(region int) {
	delete(a.draining, region)
	a.table.Release(int(a.start(region)), int(a.start(region))+regionSize)
}

// straggler returns the first eligible node that still has a block in a draining region, or
// offheap.None.
func (a *arena) straggler(region int, eligible func(owner uint32) bool) uint32 {
	if _, draining := a.draining[region]; draining {
		for b := range a.blocksOf(region) {
			if owner := a.owner(b); owner != offheap.None && eligible(owner) {
				return owner
			}
		}
	}

	return offheap.None
}

func (a *arena) footprint() int64 {
	return int64(a.active+len(a.draining)) * regionSize
}

func (a *arena) space() int64 {
	return max(int64(a.limit-a.active)*regionSize+int64(a.holes.bytes), 0)
}
