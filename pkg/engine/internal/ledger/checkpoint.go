package ledger

import (
	"math"
	"slices"

	"mse/pkg/format"
)

// CheckpointDue reports whether the journal is half full. Carried changes count at half their size.
// At full size they would make checkpoints frequent, and at none they would leave commits no room.
func (w *Writer) CheckpointDue() bool {
	used, limit := w.Usage()

	return used-w.carried.Load()/2 > limit/2
}

// Checkpoint folds all that is committed into the tables.
func (w *Writer) Checkpoint() error {
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	return w.checkpoint()
}

// CheckpointSparingly is like Checkpoint, but keeps scattered changes in the journal (see
// carry.go). It does fold every new object.
func (w *Writer) CheckpointSparingly() error {
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	return w.release(w.cutJournal(), leastCarriedBlocks)
}

func (w *Writer) checkpoint() error { return w.release(w.cutJournal(), math.MaxInt) }

// cut is the part of the journal that one checkpoint releases.
type cut struct {
	frames    [][]byte
	lastFrame uint64
	sequence  uint64
}

func (w *Writer) cutJournal() cut {
	w.mu.Lock()
	defer w.mu.Unlock()

	taken := cut{w.unfolded, w.lastFrame, w.sequence}
	w.unfolded = nil
	w.carried.Store(0)

	return taken
}

// release folds or carries the changes of a cut, and gives up its frames. It carries changes only
// if that spares leastBlocks blocks.
func (w *Writer) release(taken cut, leastBlocks int) error {
	if w.failure != nil || len(taken.frames) == 0 && taken.lastFrame == w.super.JournalStart && !w.super.Clean {
		return w.failure
	}

	overlay, err := newOverlay(slices.Concat(taken.frames...), w.geometry.Slots)
	if err != nil {
		return err
	}

	w.bans = overlay.applyBans(w.bans)
	w.counters.Checkpoints.Add(1)

	if len(overlay.entries) >= leastBlocks {
		w.failure = w.carryScattered(overlay, leastBlocks)
	}

	// The last frame stays in the journal, so that an empty journal always means damage.
	return w.fold(overlay, len(overlay.bans) > 0, taken.lastFrame, taken.sequence)
}

// fold writes the tables and then the superblock. If it fails, the changes are only in the
// journal. So every later fold fails too, or it would release their frames.
func (w *Writer) fold(overlay *overlay, bansChanged bool, start, sequence uint64) error {
	if w.failure != nil {
		return w.failure
	}

	if w.failure = w.writeTables(overlay, bansChanged); w.failure != nil {
		return w.failure
	}

	w.super.JournalStart, w.super.Sequence = start, sequence

	if err := w.writeSuperblock(); err != nil {
		return err
	}

	// Healing is safe here, although commits may be running. Only Begin finds bad sectors in
	// the journals, and it no longer needs the old epoch's frames. Later folds find them only
	// in the tables, which commits do not write.
	if w.failure = w.reader.Heal(); w.failure != nil {
		return w.failure
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.start = start

	return nil
}

func (w *Writer) patchTables(overlay *overlay) error {
	tableWriter := tableWriter{device: w.device, reader: w.reader, book: w.book, overlay: overlay, highWater: w.super.HighWater}
	if err := tableWriter.fold(w.limits); err != nil {
		return err
	}

	w.super.HighWater = overlay.highWater(w.super.HighWater)
	w.counters.BytesWritten.Add(tableWriter.written)

	return nil
}

func (w *Writer) writeTables(overlay *overlay, bansChanged bool) error {
	if err := w.patchTables(overlay); err != nil {
		return err
	}

	if bansChanged {
		list, err := writeBans(w.device, w.book, w.geometry, 1-w.super.Bans.Side, w.bans)
		if err != nil {
			return err
		}

		w.super.Bans = list
		w.counters.BytesWritten.Add(format.Copies * format.RoundUp(int64(list.Length), format.BlockSize))
	}

	return w.device.Sync()
}

func (w *Writer) writeSuperblock() error {
	if w.failure == nil {
		w.failure = readThenWriteSuperblock(w.device, w.reader, &w.super)
		w.counters.BytesWritten.Add(format.Copies * format.BlockSize)
	}

	return w.failure
}
