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

// ErrLostWrite means that a device acknowledged a write, but reading it back gave other bytes.
var ErrLostWrite = errors.New("the device lost a write: reading it back gave other bytes")

// tableWriter writes an overlay into the tables, block by block. Unchanged records are written
// back as they were, so a torn block cannot harm them. Unreadable records become zeros, which
// fail their checksums, so the next start frees their slots.
type tableWriter struct {
	device    aio.Device
	reader    *salvage.Reader
	book      format.UID
	overlay   *overlay
	highWater uint32 // before the fold; blocks from this slot on have never been written
	written   int64
}

// table describes how to update one of the two tables: the quickslots or the slots.
type table struct {
	offset func(slot uint32) int64
	patch  func(block []byte, first uint32)
	batch  int

	// readBack verifies each write. Quickslots need it, because a lost write there would bring
	// a purged object back.
	readBack bool
}

func (w *tableWriter) fold(limits Limits) error {
	var quickslotBlocks, slotBlocks []uint32

	for _, entry := range w.overlay.entries {
		if entry.slot < w.highWater {
			quickslotBlocks = appendBlock(quickslotBlocks, entry.slot-entry.slot%format.QuickslotsPerBlock)
		}

		if w.overlay.operation(entry) == format.OpPut {
			slotBlocks = appendBlock(slotBlocks, entry.slot-entry.slot%slotsPerBlock)
		}
	}

	for first, end := w.highWater, w.overlay.highWater(w.highWater); first < end; first += format.QuickslotsPerBlock {
		quickslotBlocks = appendBlock(quickslotBlocks, first)
	}

	slots := table{offset: format.SlotOffset, patch: w.patchSlots, batch: limits.SlotRequests}
	if err := w.rewrite(slots, slotBlocks); err != nil {
		return err
	}

	quickslots := table{offset: format.QuickslotOffset, patch: w.patchQuickslots, batch: limits.QuickslotRequests, readBack: true}

	return w.rewrite(quickslots, quickslotBlocks)
}

// appendBlock adds a block's first slot to a sorted list, unless it is there already.
func appendBlock(firstSlots []uint32, first uint32) []uint32 {
	if len(firstSlots) > 0 && firstSlots[len(firstSlots)-1] == first {
		return firstSlots
	}

	return append(firstSlots, first)
}

// rewrite reads, patches and writes the blocks that begin with these slots.
func (w *tableWriter) rewrite(table table, firstSlots []uint32) error {
	for batch := range slices.Chunk(firstSlots, min(max(table.batch, 1), maxBatch)) {
		if err := w.rewriteBatch(table, batch); err != nil {
			return err
		}
	}

	return nil
}

func (w *tableWriter) rewriteBatch(table table, firstSlots []uint32) error {
	blocks := buffer.Get(len(firstSlots) * format.BlockSize)
	defer blocks.Release()

	inUse, _ := slices.BinarySearch(firstSlots, w.highWater)
	clear(blocks.Bytes[inUse*format.BlockSize:])

	if _, err := w.reader.Read(table.requests(firstSlots[:inUse], blocks.Bytes)...); err != nil {
		return err
	}

	for index, first := range firstSlots {
		table.patch(blocks.Bytes[index*format.BlockSize:][:format.BlockSize], first)
	}

	w.written += int64(len(blocks.Bytes))

	if err := w.device.Write(table.requests(firstSlots, blocks.Bytes)...); err != nil || !table.readBack {
		return err
	}

	return w.readBack(table, firstSlots, blocks.Bytes)
}

// readBack makes sure that the blocks were written. If a sector is unreadable it
// writes them once more. A sector that stays unreadable cannot bring a purged object
// back either, so it costs only its own objects.
func (w *tableWriter) readBack(table table, firstSlots []uint32, written []byte) error {
	if unreadable, err := w.compare(table, firstSlots, written); err != nil || len(unreadable) == 0 {
		return err
	}

	w.written += int64(len(written))

	if err := w.device.Write(table.requests(firstSlots, written)...); err != nil {
		return err
	}

	_, err := w.compare(table, firstSlots, written)

	return err
}

// compare returns ErrLostWrite if a readable sector differs from what was written.
func (w *tableWriter) compare(table table, firstSlots []uint32, written []byte) (salvage.BadRanges, error) {
	found := buffer.Get(len(written))
	defer found.Release()

	unreadable, err := w.reader.Read(table.requests(firstSlots, found.Bytes)...)
	if err != nil {
		return nil, err
	}

	for at := 0; at < len(written); at += format.SectorSize {
		offset := table.offset(firstSlots[at/format.BlockSize]) + int64(at%format.BlockSize)
		same := bytes.Equal(found.Bytes[at:][:format.SectorSize], written[at:][:format.SectorSize])

		if !same && !unreadable.Overlap(offset, format.SectorSize) {
			return nil, ErrLostWrite
		}
	}

	return unreadable, nil
}

// requests returns the I/O requests for the blocks, merging blocks that are adjacent on the
// device.
func (t table) requests(firstSlots []uint32, blocks []byte) []aio.Request {
	var requests []aio.Request

	for index, first := range firstSlots {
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

func (w *tableWriter) patchQuickslots(block []byte, first uint32) {
	entries := w.overlay.from(first)

	for slot := first; slot < first+format.QuickslotsPerBlock; slot++ {
		record := block[(slot-first)*format.QuickslotSize:]

		var (
			quickslot format.Quickslot
			damage    error
		)

		if slot < w.highWater {
			if len(entries) == 0 || entries[0].slot != slot {
				continue
			}

			damage = quickslot.Decode(record, w.book, slot)
		}

		// Leave a damaged record as it is. Encoding it would give it a valid checksum.
		if entries, damage = w.overlay.apply(entries, slot, &quickslot, damage); damage == nil {
			quickslot.Encode(record, w.book, slot)
		}
	}
}

func (w *tableWriter) patchSlots(block []byte, first uint32) {
	for _, entry := range w.overlay.from(first) {
		if entry.slot >= first+slotsPerBlock {
			break
		}

		if put := w.overlay.decode(entry); put.Operation == format.OpPut {
			record := block[(put.Slot-first)*format.SlotSize:]
			format.Slot{Next: put.Next, Part: put.Text}.Encode(record, w.book, put.Slot, put.Quickslot.Sequence)
		}
	}
}
