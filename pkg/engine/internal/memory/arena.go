package memory

import (
	"encoding/binary"
	"math"

	"mse/pkg/engine/internal/offheap"
)

// The arena is cut into regions, and each region into blocks that tile it:
//
//	0  size in units (2)    2  size of the block before, 0 for the first (2)
//	4  owner (4), offheap.None if the block is free
//	8  next block of the owner, or of the free list (8)
//	16 content, or the previous block of the free list (8)
//
// Free neighbours merge, and content is spread over several blocks when no one
// hole is large enough. So memory that small objects leave serves large ones.
const (
	regionSize  = 512 << 10
	unit        = 16
	headerSize  = 16
	minimumSize = 32

	beforeAt = 2
	ownerAt  = 4
	nextAt   = 8

	noBlock block = math.MaxUint64
)

// block is an offset in the arena.
type block uint64

var native = binary.NativeEndian

// arena owns the bytes of the memory cache. The cache's lock guards it, except
// that anyone may read the blocks of a pinned node.
type arena struct {
	table *offheap.Table[byte]
	bytes []byte
	holes holes

	// The regions below active are in use. Those from there on are draining if
	// they still hold a block, and else absent.
	active   int
	draining map[int]struct{}
	limit    int
}

func newArena(maxBytes int64, pages offheap.Pages) (*arena, error) {
	table, err := offheap.NewTable[byte](int(maxBytes/regionSize+1)*regionSize, pages)
	if err != nil {
		return nil, err
	}

	return &arena{table: table, bytes: table.Items, holes: newHoles(), draining: map[int]struct{}{}}, nil
}

func (a *arena) size(b block) int     { return int(native.Uint16(a.bytes[b:])) * unit }
func (a *arena) before(b block) int   { return int(native.Uint16(a.bytes[b+beforeAt:])) * unit }
func (a *arena) owner(b block) uint32 { return native.Uint32(a.bytes[b+ownerAt:]) }
func (a *arena) next(b block) block   { return block(native.Uint64(a.bytes[b+nextAt:])) }
func (a *arena) setNext(b, to block)  { native.PutUint64(a.bytes[b+nextAt:], uint64(to)) }

func (a *arena) content(b block) []byte {
	end := b + block(a.size(b))

	return a.bytes[b+headerSize : end : end]
}

// after returns the next block of the same region.
func (a *arena) after(b block) block {
	if end := b + block(a.size(b)); end%regionSize != 0 {
		return end
	}

	return noBlock
}

// shape sets a block's size and owner, and records the size in the next block.
func (a *arena) shape(b block, size int, owner uint32) {
	native.PutUint16(a.bytes[b:], uint16(size/unit))
	native.PutUint32(a.bytes[b+ownerAt:], owner)

	if after := a.after(b); after != noBlock {
		native.PutUint16(a.bytes[after+beforeAt:], uint16(size/unit))
	}
}

func blockSize(length int) int {
	return max((headerSize+length+unit-1)/unit*unit, minimumSize)
}

// allocate returns blocks for length bytes, of which the first prefix lie
// together, or noBlock.
func (a *arena) allocate(owner uint32, length, prefix int) block {
	hole := a.findHole(blockSize(length))
	for hole == noBlock && a.active < a.limit && a.grow() {
		hole = a.findHole(blockSize(length))
	}

	if hole == noBlock {
		return a.gather(owner, length, prefix)
	}

	a.carve(hole, owner, length)

	return hole
}

// gather spreads content over the largest holes.
func (a *arena) gather(owner uint32, length, prefix int) block {
	const (
		// Small pieces slow delivery, so they are used only once the holes add up
		// to more than this share of the arena.
		wasteShare = 100
		goodPiece  = 8 << 10
		leastPiece = 512
	)

	least := goodPiece
	if a.holes.bytes > a.active*regionSize/wasteShare {
		least = leastPiece
	}

	first, last := noBlock, noBlock

	for need := max(least, blockSize(prefix)); a.holes.bytes > length; need = least {
		hole := a.findHole(blockSize(length))
		if hole == noBlock {
			if hole = a.largestHole(); hole == noBlock || a.size(hole) < need {
				break
			}
		}

		a.carve(hole, owner, length)

		if last == noBlock {
			first = hole
		} else {
			a.setNext(last, hole)
		}

		last = hole
		length -= len(a.content(hole))

		if length <= 0 {
			return first
		}
	}

	a.free(first)

	return noBlock
}

// carve turns the start of a hole into a block for up to length bytes.
func (a *arena) carve(hole block, owner uint32, length int) {
	a.unlist(hole)

	size := a.size(hole)
	if rest := size - blockSize(length); rest >= minimumSize {
		size -= rest
		a.shape(hole+block(size), rest, offheap.None)
		a.list(hole + block(size))
	}

	a.shape(hole, size, owner)
	a.setNext(hole, noBlock)
}

// free gives back an owner's blocks.
func (a *arena) free(first block) {
	for first != noBlock {
		next := a.next(first)
		a.freeBlock(first)
		first = next
	}
}

func (a *arena) freeBlock(b block) {
	region := int(b / regionSize)
	listed := region < a.active
	size := a.size(b)

	absorb := func(neighbour block) {
		size += a.size(neighbour)
		if listed {
			a.unlist(neighbour)
		}
	}

	if after := a.after(b); after != noBlock && a.owner(after) == offheap.None {
		absorb(after)
	}

	if before := b - block(a.before(b)); before != b && a.owner(before) == offheap.None {
		absorb(before)
		b = before
	}

	a.shape(b, size, offheap.None)

	if listed {
		a.list(b)
	} else if size == regionSize {
		a.release(region)
	}
}
