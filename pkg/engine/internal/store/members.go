package store

import (
	"fmt"
	"slices"

	"mse/pkg/engine/internal/offheap"
)

const (
	slotsPerSheet = 255

	// Sheet 0 is never used, so that an empty list is all zeros.
	noSheet = 0

	// A list has at most twice as many slots as its segment has had extents, and twice
	// that during a Remap. So this many bytes of a store stand behind each.
	bytesPerMember = 16
	maxSheets      = 1 << 28
)

// sheet is a part of a memberList.
type sheet struct {
	slots [slotsPerSheet]uint32
	next  uint32
}

// memberList names the slots that locate something in a segment, and some that no
// longer do. All sheets but the first are full.
type memberList struct {
	first uint32
	count int
}

// members keeps the lists of one store off the heap, at 4 bytes a slot.
type members struct {
	sheets *offheap.Table[sheet]
	end    uint32
	unused uint32
}

func newMembers(size int64, segments int) (*members, error) {
	sheets, err := offheap.NewTable[sheet](int(min(size/bytesPerMember/slotsPerSheet, maxSheets))+6*segments+1, offheap.Pages{OnDemand: true})

	return &members{sheets: sheets, end: 1}, err
}

func (m *members) push(list *memberList, slot uint32) {
	if list.count%slotsPerSheet == 0 {
		number := m.unused
		if number == noSheet {
			number = m.end
			m.end++

			// Like the Go heap, the lists cannot do without memory: a slot that is left out
			// would let the cleaner reuse live space.
			if err := m.sheets.Grow(int(m.end)); err != nil {
				panic(fmt.Errorf("out of memory for a store's map: %w", err))
			}
		} else {
			m.unused = m.sheets.Items[number].next
		}

		m.sheets.Items[number].next, list.first = list.first, number
	}

	m.sheets.Items[list.first].slots[list.count%slotsPerSheet] = slot
	list.count++
}

// every returns every stride-th slot of a list, in the order in which they came, which
// is mostly that of their offsets. The last skip of them are passed over.
func (m *members) every(list memberList, skip, stride int) []uint32 {
	slots := make([]uint32, 0, list.count/stride+1)
	filled := (list.count-1)%slotsPerSheet + 1

	for number := list.first; number != noSheet; number = m.sheets.Items[number].next {
		for ; skip < filled; skip += stride {
			slots = append(slots, m.sheets.Items[number].slots[filled-1-skip])
		}

		skip, filled = skip-filled, slotsPerSheet
	}

	slices.Reverse(slots)

	return slots
}

func (m *members) clear(list *memberList) {
	for number := list.first; number != noSheet; {
		sheet := &m.sheets.Items[number]
		number, sheet.next, m.unused = sheet.next, m.unused, number
	}

	*list = memberList{}
}
