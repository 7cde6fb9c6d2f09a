package ledger

import (
	"bytes"
	"errors"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

const (
	slotsPerBlock = format.BlockSize / format.SlotSize

	// maxBatch bounds the memory of a checkpoint, whatever the settings allow.
	maxBatch = 1024
)

// ErrLostWrite says that a device reported a write that it did not make.
var ErrLostWrite = errors.New("a write did not reach its place")

// folder writes an overlay into the tables, block by block. The records that it
// does not change are written back as they were, so a torn block harms none.
// Records that it cannot read become zeros, and the next start frees their slots.
type folder struct {
	device    aio.Device
	reader    *salvage.Reader
	book      format.UID
	overlay   *overlay
	highWater uint32 // before the fold; the blocks from here on hold nothing yet
	written   int64
}

// table is one of the two tables, as a fold sees it.
type table struct {
	offset func(slot uint32) int64
	patch  func(block []byte, first uint32)
	batch  int

	// A lost write of a quickslot would bring a purged object back.
	readBack bool
}

func (f *folder) fold(limits Limits) error {
	var quickslotBlocks, slotBlocks []uint32

	for _, entry := range f.overlay.entries {
		if entry.slot < f.highWater {
			quickslotBlocks = appendBlock(quickslotBlocks, entry.slot-entry.slot%format.QuickslotsPerBlock)
		}

		if format.Operation(f.overlay.changes[entry.at]) == format.OpPut {
			slotBlocks = appendBlock(slotBlocks, entry.slot-entry.slot%slotsPerBlock)
		}
	}

	for first, end := f.highWater, f.overlay.highWater(f.highWater); first < end; first += format.QuickslotsPerBlock {
		quickslotBlocks = appendBlock(quickslotBlocks, first)
	}

	slots := table{offset: format.SlotOffset, patch: f.patchSlots, batch: limits.SlotRequests}
	if err := f.rewrite(slots, slotBlocks); err != nil {
		return err
	}

	quickslots := table{offset: format.QuickslotOffset, patch: f.patchQuickslots, batch: limits.QuickslotRequests, readBack: true}

	return f.rewrite(quickslots, quickslotBlocks)
}

// appendBlock adds a block's first slot to a sorted list, unless it is there already.
func appendBlock(firsts []uint32, first uint32) []uint32 {
	if len(firsts) > 0 && firsts[len(firsts)-1] == first {
		return firsts
	}

	return append(firsts, first)
}

// rewrite patches the blocks that begin with these slots.
func (f *folder) rewrite(table table, firsts []uint32) error {
	for batch := range slices.Chunk(firsts, min(max(table.batch, 1), maxBatch)) {
		if err := f.rewriteBatch(table, batch); err != nil {
			return err
		}
	}

	return nil
}

func (f *folder) rewriteBatch(table table, firsts []uint32) error {
	blocks := buffer.Get(len(firsts) * format.BlockSize)
	defer blocks.Release()

	inUse, _ := slices.BinarySearch(firsts, f.highWater)
	clear(blocks.Bytes[inUse*format.BlockSize:])

	if _, err := f.reader.Read(table.requests(firsts[:inUse], blocks.Bytes)...); err != nil {
		return err
	}

	for index, first := range firsts {
		table.patch(blocks.Bytes[index*format.BlockSize:][:format.BlockSize], first)
	}

	f.written += int64(len(blocks.Bytes))

	if err := f.device.Write(table.requests(firsts, blocks.Bytes)...); err != nil || !table.readBack {
		return err
	}

	return f.readBack(table, firsts, blocks.Bytes)
}

// readBack makes sure that the blocks were written. If a sector is unreadable it
// writes them once more. A sector that stays unreadable cannot bring a purged object
// back either, so it costs only its own objects.
func (f *folder) readBack(table table, firsts []uint32, written []byte) error {
	if unreadable, err := f.compare(table, firsts, written); err != nil || len(unreadable) == 0 {
		return err
	}

	f.written += int64(len(written))

	if err := f.device.Write(table.requests(firsts, written)...); err != nil {
		return err
	}

	_, err := f.compare(table, firsts, written)

	return err
}

// compare returns ErrLostWrite if a readable sector differs from what was written.
func (f *folder) compare(table table, firsts []uint32, written []byte) (salvage.Places, error) {
	found := buffer.Get(len(written))
	defer found.Release()

	unreadable, err := f.reader.Read(table.requests(firsts, found.Bytes)...)
	if err != nil {
		return nil, err
	}

	for at := 0; at < len(written); at += format.SectorSize {
		offset := table.offset(firsts[at/format.BlockSize]) + int64(at%format.BlockSize)
		same := bytes.Equal(found.Bytes[at:][:format.SectorSize], written[at:][:format.SectorSize])

		if !same && !unreadable.Touch(offset, format.SectorSize) {
			return nil, ErrLostWrite
		}
	}

	return unreadable, nil
}

// requests covers the blocks with as few transfers as their places allow.
func (t table) requests(firsts []uint32, blocks []byte) []aio.Request {
	var requests []aio.Request

	for index, first := range firsts {
		offset := t.offset(first)

		if count := len(requests); count > 0 {
			if last := &requests[count-1]; last.Offset+int64(len(last.Buffer)) == offset {
				last.Buffer = last.Buffer[:len(last.Buffer)+format.BlockSize]

				continue
			}
		}

		requests = append(requests, aio.Request{Buffer: blocks[index*format.BlockSize:][:format.BlockSize], Offset: offset})
	}

	return requests
}

func (f *folder) patchQuickslots(block []byte, first uint32) {
	entries := f.overlay.from(first)

	for slot := first; slot < first+format.QuickslotsPerBlock; slot++ {
		record := block[(slot-first)*format.QuickslotSize:]

		var (
			quickslot format.Quickslot
			damage    error
		)

		if slot < f.highWater {
			if len(entries) == 0 || entries[0].slot != slot {
				continue
			}

			damage = quickslot.Decode(record, f.book, slot)
		}

		// A damaged record must not get a good checksum.
		if entries, damage = f.overlay.apply(entries, slot, &quickslot, damage); damage == nil {
			quickslot.Encode(record, f.book, slot)
		}
	}
}

func (f *folder) patchSlots(block []byte, first uint32) {
	for _, entry := range f.overlay.from(first) {
		if entry.slot >= first+slotsPerBlock {
			break
		}

		if put := f.overlay.decode(entry); put.Operation == format.OpPut {
			record := block[(put.Slot-first)*format.SlotSize:]
			format.Slot{Next: put.Next, Part: put.Text}.Encode(record, f.book, put.Slot, put.Quickslot.Sequence)
		}
	}
}
