package ledger

import (
	"cmp"
	"slices"

	"mse/pkg/format"
)

// A removal, a move or a new tier takes about 5 bytes in the journal, but folding it writes a
// whole block of quickslots. Where such changes are scattered, a checkpoint carries them instead:
// it writes them to the end of the journal again, and leaves their block alone. The block is
// written once it has gathered enough changes, or has a new object.
//
// Carried changes are ordinary changes in ordinary frames, so they need no feature flag.

const (
	// Carried changes take at most 1/carryShare of the journal.
	carryShare = 4

	// maxCarriedPerBlock is in bytes. Beyond it, carrying a block's changes through several
	// checkpoints costs more than writing the block.
	maxCarriedPerBlock = 256

	// Carrying adds frames to the journal, so it pays only if it saves writing this many blocks.
	leastCarriedBlocks = 8

	// Commits wait while a frame is carried, so it is kept short.
	maxCarriedFrame = 1 << 20
)

// dirtyBlock is the changes to one block of quickslots, as a range of an overlay's entries.
type dirtyBlock struct {
	from, to uint32
	bytes    uint32 // of the changes that are still in effect
}

// sparsestBlocks returns, in order of slot, the blocks with the fewest changes, up to that many
// bytes of changes. Blocks from highWater on have never been written, and must be.
func (o *overlay) sparsestBlocks(highWater uint32, bytes int64) []dirtyBlock {
	var blocks []dirtyBlock

	for from, to := 0, 0; from < len(o.entries) && o.entries[from].slot < highWater; from = to {
		number := o.entries[from].slot / format.QuickslotsPerBlock
		for to < len(o.entries) && o.entries[to].slot/format.QuickslotsPerBlock == number {
			to++
		}

		if length, can := o.carriedLength(o.entries[from:to]); can {
			blocks = append(blocks, dirtyBlock{uint32(from), uint32(to), uint32(length)})
		}
	}

	slices.SortStableFunc(blocks, func(a, b dirtyBlock) int { return cmp.Compare(a.bytes, b.bytes) })
	blocks = within(blocks, bytes)
	slices.SortFunc(blocks, func(a, b dirtyBlock) int { return cmp.Compare(a.from, b.from) })

	return blocks
}

// within returns as many of the first blocks as have at most that many bytes of changes.
func within(blocks []dirtyBlock, bytes int64) []dirtyBlock {
	for index, block := range blocks {
		if bytes -= int64(block.bytes); bytes < 0 {
			return blocks[:index]
		}
	}

	return blocks
}

// carriedLength returns the bytes that a block's changes take if they are carried, and whether
// they may be. A new object is never carried, because a SlotReader must find it in the tables.
func (o *overlay) carriedLength(entries []overlayEntry) (length int, can bool) {
	if slices.ContainsFunc(entries, func(entry overlayEntry) bool { return o.operation(entry) == format.OpPut }) {
		return 0, false
	}

	for index, entry := range entries {
		if !o.overrides(entries[index+1:], entry.slot, o.operation(entry)) {
			length += len(o.encoded(entry))
		}
	}

	return length, length <= maxCarriedPerBlock
}

// overrides reports whether a later change makes an earlier operation on a slot obsolete. The
// slot's later entries, if it has any, must be at the front of later.
func (o *overlay) overrides(later []overlayEntry, slot uint32, earlier format.Operation) bool {
	for _, entry := range later {
		if entry.slot != slot {
			break
		}

		if operation := o.operation(entry); operation == earlier || operation == format.OpPut || operation == format.OpFree {
			return true
		}
	}

	return false
}

// withdraw takes the changes of some blocks, which are in order, out of the overlay.
func (o *overlay) withdraw(blocks []dirtyBlock) {
	kept, next := o.entries[:0], uint32(0)

	for _, block := range blocks {
		kept, next = append(kept, o.entries[next:block.from]...), block.to
	}

	o.entries = append(kept, o.entries[next:]...)
}

// carrier writes the changes that one checkpoint carries, a frame at a time. Commits go on
// between its frames.
type carrier struct {
	writer  *Writer
	overlay *overlay

	commits []byte // the changes that were committed after the overlay's
	seen    int    // the frames of Writer.unfolded from this index on are not yet in commits
}

// carryScattered writes the overlay's scattered changes to the journal again, and takes them out
// of the overlay. It does nothing if that would spare fewer than leastBlocks blocks.
func (w *Writer) carryScattered(o *overlay, leastBlocks int) error {
	// Leave some room for the commits that come while the tables are written.
	used, limit := w.Usage()

	blocks := o.sparsestBlocks(w.super.HighWater, min(limit/carryShare, (limit-used)*3/4))
	if len(blocks) < leastBlocks {
		return nil
	}

	c, done := carrier{writer: w, overlay: o}, 0
	capacity := min(w.geometry.MaxFrameSize(), maxCarriedFrame) - format.FrameHeaderSize

	for done < len(blocks) {
		next := within(blocks[done:], capacity)

		if written, err := c.writeFrame(next); err != nil {
			return err
		} else if !written {
			break
		}

		done += len(next)
	}

	o.withdraw(blocks[:done])

	return nil
}

// writeFrame carries the changes of some blocks, and reports whether the journal had room.
func (c *carrier) writeFrame(blocks []dirtyBlock) (written bool, err error) {
	w := c.writer

	w.appendMu.Lock()
	defer w.appendMu.Unlock()

	// Reading w.unfolded needs no w.mu here: only the holders of checkpointMu and appendMu change it.
	c.commits = append(c.commits, slices.Concat(w.unfolded[c.seen:]...)...)

	later, err := newOverlay(c.commits, w.geometry.Slots)
	if err != nil {
		return false, err
	}

	changes := c.changesOf(blocks, later)

	size := format.FrameSize(int64(len(changes))) + format.BlockSize
	if !w.hasRoom(size) {
		return false, nil
	}

	// An empty frame follows, so that the carried frame is never the last. A start ignores a damaged
	// last frame as a torn write, which would silently undo the old purges in this one.
	for _, frame := range [][]byte{changes, nil} {
		if err := w.appendFrame(frame, w.sequence); err != nil {
			return false, err
		}
	}

	c.seen = len(w.unfolded)
	w.carried.Add(size)

	return true, nil
}

// changesOf returns the changes of some blocks. They will follow the later commits in the journal,
// so it leaves out each change that such a commit has overridden.
func (c *carrier) changesOf(blocks []dirtyBlock, later *overlay) (changes []byte) {
	o := c.overlay

	for _, block := range blocks {
		entries := o.entries[block.from:block.to]

		for index, entry := range entries {
			operation := o.operation(entry)
			if !o.overrides(entries[index+1:], entry.slot, operation) && !later.overrides(later.from(entry.slot), entry.slot, operation) {
				changes = append(changes, o.encoded(entry)...)
			}
		}
	}

	return changes
}
