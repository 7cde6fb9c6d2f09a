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

// blocks is the bytes of all heaps. Anyone may read the blocks of a pinned node.
type blocks []byte

func (c *Cache) blocks() blocks { return c.bytes.Items }

func (s blocks) size(b block) int     { return int(native.Uint16(s[b:])) * unit }
func (s blocks) before(b block) int   { return int(native.Uint16(s[b+beforeAt:])) * unit }
func (s blocks) owner(b block) uint32 { return native.Uint32(s[b+ownerAt:]) }
func (s blocks) next(b block) block   { return block(native.Uint64(s[b+nextAt:])) }
func (s blocks) setNext(b, to block)  { native.PutUint64(s[b+nextAt:], uint64(to)) }

func (s blocks) content(b block) []byte {
	end := b + block(s.size(b))

	return s[b+headerSize : end : end]
}

// fill copies parts into the chain of blocks that starts at b.
func (s blocks) fill(b block, parts ...[]byte) {
	room := s.content(b)

	for _, part := range parts {
		for len(part) > 0 {
			if len(room) == 0 {
				b = s.next(b)
				room = s.content(b)
			}

			copied := copy(room, part)
			room, part = room[copied:], part[copied:]
		}
	}
}

// arena allocates blocks from the regions of one heap, whose lock guards it. It numbers those
// regions from 0.
type arena struct {
	blocks
	table *offheap.Table[byte]
	lane  lane
	holes holes

	// The regions below active are in use. Those from there on are draining if
	// they still hold a block, and else absent.
	active   int
	draining map[int]struct{}
	limit    int
}

func newArena(table *offheap.Table[byte], lane lane) *arena {
	return &arena{blocks: table.Items, table: table, lane: lane, holes: newHoles(), draining: map[int]struct{}{}}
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
	native.PutUint16(a.blocks[b:], uint16(size/unit))
	native.PutUint32(a.blocks[b+ownerAt:], owner)

	if after := a.after(b); after != noBlock {
		native.PutUint16(a.blocks[after+beforeAt:], uint16(size/unit))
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
	region := a.lane.local(int(b / regionSize))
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
