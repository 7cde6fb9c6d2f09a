package book

import (
	"slices"

	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

const (
	// slotsPerBlock slots share a block of the device, and a checkpoint writes whole blocks.
	slotsPerBlock = format.BlockSize / format.SlotSize

	// A block is worth writing if it has this many free slots.
	worthwhileSlots = 4

	// blocksSearched bounds the search for such a block. Full blocks do not count.
	blocksSearched = 4

	// The table may have one spare slot for every slotsPerSpare that are in use. The bound saves
	// memory, because a free slot within the table costs as much as a used one.
	slotsPerSpare = 6
)

// slotAllocator hands out slots so that a checkpoint writes few blocks.
//
// If it reused each slot as soon as it was freed, objects that leave in a random order would make
// every insert write a block of its own. So it sweeps round the table, and fills only the blocks
// that have gathered several free slots since its last lap. If it finds none, it extends the
// table, up to a bound. Objects that leave in order free whole blocks, and need no spare slots.
type slotAllocator struct {
	*offheap.Numbers

	block  uint32 // the first slot of the block that is being filled
	cursor uint32 // where the search for the next block begins
}

// takeChain appends count free slots in rising order, as a chain must have them. limit is how many
// slots the table should have at most. The book must have count free slots.
func (a *slotAllocator) takeChain(into []uint32, count int, limit uint32) []uint32 {
	for range count {
		slot := a.NextFree(a.block, a.block+slotsPerBlock)
		if slot == offheap.None {
			a.block = a.chooseBlock(limit)
			slot = a.NextFree(a.block, a.block+slotsPerBlock)
		}

		a.Claim(slot)
		into = append(into, slot)
	}

	slices.Sort(into)

	return into
}

// takeLowest is takeChain for the lowest free slots.
func (a *slotAllocator) takeLowest(into []uint32, count int) []uint32 {
	for range count {
		into = append(into, a.Take())
	}

	return into
}

// chooseBlock returns the first slot of a block that has a free slot.
func (a *slotAllocator) chooseBlock(limit uint32) uint32 {
	// span is the slots in use plus the allowed spare ones. The sweep takes no slot beyond it, so the
	// end of the table empties as the book does.
	used := int64(a.Used())
	span := uint32(format.RoundUp(max(min(used+used/slotsPerSpare, int64(limit)), used+1), slotsPerBlock))
	end := uint32(format.RoundUp(int64(a.End()), slotsPerBlock))

	block, free := a.search(min(span, end))
	if free < worthwhileSlots && end < span {
		return end
	}

	a.cursor = block + slotsPerBlock

	return block
}

// search moves the cursor on to the next block below end that is worth writing. If there is none
// within reach, it returns the best block that it saw.
func (a *slotAllocator) search(end uint32) (best uint32, mostFree int) {
	for range blocksSearched {
		slot := a.NextFree(a.cursor, end)
		if slot == offheap.None {
			slot = a.NextFree(0, end)
		}

		if slot == offheap.None {
			break
		}

		block := slot - slot%slotsPerBlock
		a.cursor = block + slotsPerBlock

		if free := a.CountFree(block, slotsPerBlock); free > mostFree {
			best, mostFree = block, free
		}

		if mostFree >= worthwhileSlots {
			break
		}
	}

	return best, mostFree
}
