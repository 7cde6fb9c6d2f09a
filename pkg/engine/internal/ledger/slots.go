package ledger

import (
	"errors"
	"fmt"

	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

const slotWindow = format.SlotsPerGroup * format.SlotSize / 2

// ErrBadSlot means that an object's slots do not hold a valid description.
var ErrBadSlot = errors.New("bad slot")

// SlotReader reads descriptions from the slot table. It is quickest when asked in
// order of slot, and may not see what is written after its first use.
type SlotReader struct {
	book    format.UID
	slots   uint32
	overlay *overlay

	// First slots and links have separate windows, because a link may lie far from its first
	// slot and would discard the read-ahead.
	firstSlots, links window
	quickslots        window
	encoded           []byte
}

func newSlotReader(reader *salvage.Reader, book format.UID, slots uint32, overlay *overlay) *SlotReader {
	return &SlotReader{
		book:       book,
		slots:      slots,
		overlay:    overlay,
		firstSlots: window{reader: reader, size: slotWindow},
		links:      window{reader: reader, size: slotWindow / 8},
		quickslots: window{reader: reader, size: slotWindow / 8},
	}
}

// SlotReader returns a reader of the tables with the journal's changes applied.
func (i *Image) SlotReader() *SlotReader {
	return newSlotReader(i.Reader, i.Super.UID, i.Super.Slots, i.overlay)
}

// Read returns the description of an object, which is valid until the next call,
// and the length of its chain.
func (r *SlotReader) Read(first uint32, sequence uint64) (description format.Description, length int, err error) {
	r.encoded = r.encoded[:0]

	for slot, window := first, &r.firstSlots; slot != format.NoSlot; window = &r.links {
		record, err := r.readSlot(window, slot, sequence)
		if err != nil {
			return description, 0, err
		}

		if record.Next != format.NoSlot && (record.Next <= slot || record.Next >= r.slots) {
			return description, 0, fmt.Errorf("%w %d: it leads to slot %d", ErrBadSlot, slot, record.Next)
		}

		r.encoded = append(r.encoded, record.Part...)
		slot = record.Next
		length++
	}

	if err := description.Decode(r.encoded); err != nil {
		return description, 0, fmt.Errorf("%w %d: %w", ErrBadSlot, first, err)
	}

	return description, length, nil
}

func (r *SlotReader) readSlot(window *window, slot uint32, sequence uint64) (format.Slot, error) {
	if put, found := r.overlay.lastPut(slot); found {
		return format.Slot{Next: put.Next, Part: put.Text}, nil
	}

	data, err := window.at(format.SlotOffset(slot), format.SlotSize, format.SlotOffset(r.slots-1)+format.SlotSize)
	if err != nil {
		return format.Slot{}, err
	}

	if bad, found := window.unreadable.Find(format.SlotOffset(slot), format.SlotSize); found {
		return format.Slot{}, fmt.Errorf("%w %d: %w", ErrBadSlot, slot, bad.Err())
	}

	record, err := format.DecodeSlot(data, r.book, slot, sequence)
	if err != nil {
		return record, fmt.Errorf("%w %d: %w", ErrBadSlot, slot, err)
	}

	return record, nil
}

// Sequence returns the full sequence of the object that begins in a slot; the index in memory
// keeps only the low bits. It reads the table, and ignores the journal.
func (r *SlotReader) Sequence(first uint32) (uint64, error) {
	data, err := r.quickslots.at(format.QuickslotOffset(first), format.QuickslotSize, format.SlotOffset(r.slots-1))
	if err != nil {
		return 0, err
	}

	var quickslot format.Quickslot
	if err := quickslot.Decode(data, r.book, first); err != nil || quickslot.Kind != format.First {
		return 0, fmt.Errorf("%w %d: no object begins there", ErrBadSlot, first)
	}

	return quickslot.Sequence, nil
}
