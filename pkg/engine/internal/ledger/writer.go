package ledger

import (
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/aio"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

const (
	minUnfolded = 4 * format.BlockSize

	// maxUnfolded keeps the overlay's offsets within 32 bits.
	maxUnfolded = 256 << 20

	freeBatch = 64 << 10 // slots
)

// Limits bounds what a Writer uses.
type Limits struct {
	SlotRequests      int
	QuickslotRequests int
	Unfolded          int64 // bytes of journal not yet folded; they are also held in memory
}

// Writer commits changes to a book. Commits and checkpoints may run at the same
// time, but only one goroutine may commit.
//
// Two rules make a crash safe. A frame is durable before its changes are written to the
// tables. The tables are durable before the superblock releases the frame's space in the ring.
type Writer struct {
	device   aio.Device
	reader   *salvage.Reader
	book     format.UID
	geometry format.Geometry
	epoch    uint64
	limits   Limits
	counters *counter.Book

	// checkpointMu is held while the tables or the superblock are written, and guards the
	// three fields below it. It is taken before mu.
	checkpointMu signals.Mutex
	super        format.Superblock
	bans         []format.Ban
	failure      error

	// appendMu is held while frames are written, and guards the field below it. It is taken
	// after checkpointMu and before mu.
	appendMu      signals.Mutex
	appendFailure error

	// mu guards the journal's positions and the fields after them. It is never held during I/O.
	mu        sync.Mutex
	start     uint64 // the first frame, as the superblock records it
	lastFrame uint64
	end       uint64
	unfolded  [][]byte // the changes of each frame since the last checkpoint
	sequence  uint64

	carried atomic.Int64 // the size of the frames that the last checkpoint carried
}

// Begin opens a book for writing. It folds the image's journal into the tables, frees the
// given slots, rewrites bad copies and sectors, and starts a new epoch.
func Begin(image *Image, free []uint32, limits Limits, counters *counter.Book) (*Writer, error) {
	limits.Unfolded = min(max(limits.Unfolded, minUnfolded), maxUnfolded)

	w := &Writer{
		device:   image.Device,
		reader:   image.Reader,
		book:     image.Super.UID,
		geometry: image.Super.Geometry,
		epoch:    image.Super.Epoch + 1,
		limits:   limits,
		counters: counters,
		super:    image.Super,
		bans:     image.Bans,
		sequence: image.Sequence(),
	}

	// If the last process was killed, the image may include writes that it never synced. They
	// must be durable before the tables depend on them.
	if err := w.device.Sync(); err != nil {
		return nil, err
	}

	if err := w.foldImage(image, free); err != nil {
		return nil, err
	}

	// The new epoch's first frame goes just after the old epoch's last frame. So the old
	// journal stays intact until the superblock switches to the new epoch.
	w.start = image.Journal.End
	w.lastFrame, w.end = w.start, w.start+format.BlockSize

	if err := writeFrame(w.device, w.book, w.geometry, format.Frame{Epoch: w.epoch, Position: w.start}, nil); err != nil {
		return nil, err
	}

	w.super.Epoch, w.super.Clean = w.epoch, false

	return w, w.fold(&overlay{}, true, w.start, w.sequence)
}

// foldImage writes the tables, without syncing them. The slots to free may be all
// that the book has, so they go in batches.
func (w *Writer) foldImage(image *Image, free []uint32) error {
	if err := w.patchTables(image.overlay); err != nil {
		return err
	}

	for batch := range slices.Chunk(free, freeBatch) {
		var changes []byte
		for _, slot := range batch {
			changes = (&format.Change{Operation: format.OpFree, Slot: slot}).Append(changes)
		}

		overlay, err := newOverlay(changes, w.geometry.Slots)
		if err != nil {
			return err
		}

		if err := w.patchTables(overlay); err != nil {
			return err
		}
	}

	return nil
}

// Commit makes encoded changes durable. They must fit in one frame, and must have no sequence
// above the given one. The writer keeps the slice until the next checkpoint, so the caller
// must not reuse it.
func (w *Writer) Commit(changes []byte, sequence uint64) error {
	if err := w.lockWithRoom(format.FrameSize(int64(len(changes)))); err != nil {
		return err
	}
	defer w.appendMu.Unlock()

	if err := w.appendFrame(changes, sequence); err != nil {
		return err
	}

	w.counters.Commits.Add(1)

	return nil
}

// lockWithRoom takes appendMu. If the journal has no room for a frame of that size, it first
// empties the journal with a checkpoint.
func (w *Writer) lockWithRoom(size int64) error {
	if w.appendMu.Lock(); w.hasRoom(size) {
		return nil
	}

	w.appendMu.Unlock()

	// This waits for a running checkpoint, which may make enough room.
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	if !w.hasRoom(size) {
		if err := w.checkpoint(); err != nil {
			return err
		}
	}

	w.appendMu.Lock()

	return nil
}

// hasRoom keeps one block free for the first frame of the next epoch.
func (w *Writer) hasRoom(size int64) bool {
	used, limit := w.Usage()

	return used+size+format.BlockSize <= limit
}

// appendFrame durably adds a frame to the journal. The caller holds appendMu. After a failure
// it writes nothing more, since one copy of the journal may have the failed frame.
func (w *Writer) appendFrame(changes []byte, sequence uint64) error {
	if w.appendFailure != nil {
		return w.appendFailure
	}

	frame := format.Frame{Epoch: w.epoch, Position: w.end, Sequence: sequence}
	if w.appendFailure = writeFrame(w.device, w.book, w.geometry, frame, changes); w.appendFailure != nil {
		return w.appendFailure
	}

	if w.appendFailure = w.device.Sync(); w.appendFailure != nil {
		return w.appendFailure
	}

	size := format.FrameSize(int64(len(changes)))
	w.counters.BytesWritten.Add(format.Copies * size)

	w.mu.Lock()
	defer w.mu.Unlock()

	w.lastFrame, w.end = w.end, w.end+uint64(size)
	w.unfolded = append(w.unfolded, changes)
	w.sequence = max(w.sequence, sequence)

	return nil
}

// Usage returns how much of the journal is in use, and how much may be.
func (w *Writer) Usage() (used, limit int64) {
	w.mu.Lock()
	defer w.mu.Unlock()

	return int64(w.end - w.start), min(w.geometry.RingSize, w.limits.Unfolded)
}

// Super returns the superblock as it was last written.
func (w *Writer) Super() format.Superblock {
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	return w.super
}

// SetStores durably changes the book's record of its stores.
func (w *Writer) SetStores(change func(*[format.MaxStores]format.StoreEntry)) error {
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	change(&w.super.Stores)

	return w.writeSuperblock()
}

// AddFeatures durably sets feature flags in both copies of the superblock.
func (w *Writer) AddFeatures(features format.Features) error {
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	w.super.Features |= features

	return w.writeSuperblock()
}

// SlotReader returns a reader of the tables as the last checkpoint left them.
func (w *Writer) SlotReader() *SlotReader {
	return newSlotReader(w.reader, w.book, w.geometry.Slots, &overlay{})
}

// Finish leaves the book clean. It does not close the device.
func (w *Writer) Finish() error {
	w.checkpointMu.Lock()
	defer w.checkpointMu.Unlock()

	// Make the next epoch begin after the last frame, and not on it. If this write reaches
	// only one copy of the superblock, the other copy still needs that frame.
	w.mu.Lock()
	w.lastFrame = w.end
	w.mu.Unlock()

	w.super.Clean = true

	return w.checkpoint()
}
