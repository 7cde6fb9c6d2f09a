package store

import (
	"fmt"
	"slices"

	"mse/pkg/engine/internal/offheap"
)

const (
	slotsPerNode = 255

	// Node 0 is never used, so that an empty list is all zeros.
	noNode = 0

	// A list has at most twice as many slots as its segment has had extents, and twice that
	// during a remap. That leaves at least this many bytes of store for each listed slot.
	bytesPerSlot = 16
	maxNodes     = 1 << 28
)

// listNode is one node of a slotList, which is a linked list of arrays.
type listNode struct {
	slots [slotsPerNode]uint32
	next  uint32
}

// slotList has every slot of the book that locates an extent in one segment. Removing an
// extent does not search the list, so the list also has slots that were freed or reused since.
// Every node but the first is full.
type slotList struct {
	first uint32
	count int
}

// slotLists keeps the slot lists of one store off the heap, at 4 bytes a slot.
type slotLists struct {
	nodes  *offheap.Table[listNode]
	end    uint32 // above every node that was ever used
	unused uint32 // the first of a list of free nodes
}

func newSlotLists(size int64, segments int) (*slotLists, error) {
	nodes, err := offheap.NewTable[listNode](int(min(size/bytesPerSlot/slotsPerNode, maxNodes))+6*segments+1, offheap.Pages{OnDemand: true})

	return &slotLists{nodes: nodes, end: 1}, err
}

func (l *slotLists) push(list *slotList, slot uint32) {
	if list.count%slotsPerNode == 0 {
		number := l.unused
		if number == noNode {
			number = l.end
			l.end++

			// Running out of memory is fatal here, as it is for the Go heap. If the slot
			// were left out, the next remap would list its live extent as free.
			if err := l.nodes.Grow(int(l.end)); err != nil {
				panic(fmt.Errorf("out of memory for a store's map: %w", err))
			}
		} else {
			l.unused = l.nodes.Items[number].next
		}

		l.nodes.Items[number].next, list.first = list.first, number
	}

	l.nodes.Items[list.first].slots[list.count%slotsPerNode] = slot
	list.count++
}

// every returns every stride-th slot of a list, leaving out the newest skip slots. The
// oldest comes first, which is nearly the order of offsets and makes sorting cheap.
func (l *slotLists) every(list slotList, skip, stride int) []uint32 {
	slots := make([]uint32, 0, list.count/stride+1)
	filled := (list.count-1)%slotsPerNode + 1

	for number := list.first; number != noNode; number = l.nodes.Items[number].next {
		for ; skip < filled; skip += stride {
			slots = append(slots, l.nodes.Items[number].slots[filled-1-skip])
		}

		skip, filled = skip-filled, slotsPerNode
	}

	slices.Reverse(slots)

	return slots
}

func (l *slotLists) clear(list *slotList) {
	for number := list.first; number != noNode; {
		node := &l.nodes.Items[number]
		number, node.next, l.unused = node.next, l.unused, number
	}

	*list = slotList{}
}
