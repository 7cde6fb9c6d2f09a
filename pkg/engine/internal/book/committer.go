package book

import (
	"slices"
	"time"

	"mse/pkg/counter"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/store"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

const (
	// commitDelay is how long changes gather before a commit. A crash may cost one
	// second, and the rest of it is left for this commit's two syncs and for the
	// previous commit, which may still be running.
	commitDelay = 200 * time.Millisecond

	// stallPollInterval is how often work that waits for a stalled store checks it.
	stallPollInterval = 100 * time.Millisecond

	// maxPendingBytes bounds the pending batch's memory, whatever slotjournal_line_len allows.
	maxPendingBytes = 1 << 20
)

// Committer makes the pending batch durable, and is the only writer of the book's device.
// One goroutine commits, and another runs checkpoints so that commits need not wait for them.
type Committer struct {
	writer   *ledger.Writer
	pending  *pendingBatch
	index    *Index // only to remove objects whose payload was lost
	stores   *storeSet
	sequence *Sequence
	counters *counter.Book
	down     *signals.Breaker

	maxPendingChanges int
	features          format.Features // that the superblock has; only the commit loop uses this

	bookStalled  *signals.Alarm
	storeStalled *signals.Alarm // raised while a commit waits for a stalled store

	commitNow     signals.Bell // cuts commitDelay short
	checkpointDue signals.Bell
}

func newCommitter(writer *ledger.Writer, options Options, index *Index, stores *storeSet, pending *pendingBatch, down *signals.Breaker, bookStalled *signals.Alarm) *Committer {
	return &Committer{
		writer:            writer,
		pending:           pending,
		index:             index,
		stores:            stores,
		sequence:          options.Sequence,
		counters:          &options.Counters.Book,
		down:              down,
		maxPendingChanges: maxPendingChanges(options),
		features:          writer.Super().Features,
		bookStalled:       bookStalled,
		storeStalled:      signals.NewAlarm(),
		commitNow:         signals.NewBell(),
		checkpointDue:     signals.NewBell(),
	}
}

// maxPendingChanges is slotjournal_line_len, or less if the memory target is small:
// each freed slot costs memory for the hold on its extent until the commit.
func maxPendingChanges(options Options) int {
	const (
		bytesPerChange = 256 // in the batch and in the store's map of holds, garbage included
		least          = 1024
	)

	return min(options.Config.SlotJournalLineLen, max(int(options.Unfolded/bytesPerChange), least))
}

// Sync returns once every change so far is durable.
func (c *Committer) Sync() error { return c.sync(nil, nil) }

// SyncUnlessStalled is like Sync, but returns watchdog.ErrStalled instead of waiting for
// a stalled book or store. The changes still become durable if the device answers in time.
func (c *Committer) SyncUnlessStalled() error {
	if c.bookStalled.Raised() {
		return watchdog.ErrStalled
	}

	return c.sync(c.bookStalled.Done(), c.storeStalled.Done())
}

func (c *Committer) sync(bookStalled, storeStalled <-chan struct{}) error {
	last, waiting := c.pending.newest()
	if last == nil {
		return c.down.Err()
	}

	if waiting {
		c.commitNow.Ring()
	}

	select {
	case <-last.done:
	case <-c.down.Down():
	case <-bookStalled:
		return watchdog.ErrStalled
	case <-storeStalled:
		return watchdog.ErrStalled
	}

	return c.down.Err()
}

// Throttle waits for a commit if the pending batch is full. Callers that make many changes
// call it between them. It does not wait for a stalled device: that gets no new objects,
// so the batch then grows only by removals.
func (c *Committer) Throttle() {
	switch changes, bytes := c.pending.size(); {
	case changes >= c.maxPendingChanges || bytes >= maxPendingBytes:
		c.counters.LineWaits.Add(1)
		_ = c.SyncUnlessStalled() // if the book has failed, the caller's next change finds out
	case changes >= c.maxPendingChanges/2 || bytes >= maxPendingBytes/2:
		c.commitNow.Ring()
	}
}

// CanCommit reports false while the book is stalled, or a commit waits for a stalled store.
func (c *Committer) CanCommit() bool { return !c.bookStalled.Raised() && !c.storeStalled.Raised() }

// UncommittedRemovals returns the key hashes of the objects whose removal has waited at
// least that long for its commit. If the book fails, these objects return when it is reopened.
func (c *Committer) UncommittedRemovals(waited time.Duration) []uint64 {
	return c.pending.removals(waited)
}

// Checkpoint returns once the tables on the device show every change so far.
func (c *Committer) Checkpoint() error {
	if err := c.Sync(); err != nil {
		return err
	}

	return failOn(c.down, "checkpoint", c.writer.Checkpoint())
}

// Super returns the superblock as it was last written.
func (c *Committer) Super() format.Superblock { return c.writer.Super() }

// SetStores durably changes the superblock's list of stores.
func (c *Committer) SetStores(change func(*[format.MaxStores]format.StoreEntry)) error {
	return failOn(c.down, "writing the superblock", c.writer.SetStores(change))
}

// markClean writes the last checkpoint. Both loops must have ended.
func (c *Committer) markClean() error { return c.writer.Finish() }

// descriptions returns a reader of the tables as the last checkpoint left them.
func (c *Committer) descriptions() descriptionReader {
	return descriptionReader{slots: c.writer.SlotReader(), down: c.down}
}

func (c *Committer) commitLoop() {
	for {
		select {
		case <-c.pending.begun:
		case <-c.down.Down():
			return
		}

		select {
		case <-time.After(commitDelay):
		case <-c.commitNow:
		case <-c.down.Down():
			return
		}

		if failOn(c.down, "committing", c.commit(c.pending.take())) != nil {
			return
		}
	}
}

// commit does the three steps whose order makes a crash safe: it syncs the payload,
// writes the journal, and releases the freed space.
func (c *Committer) commit(frames []*frame) error {
	failed := c.syncStores(frames)

	for _, frame := range frames {
		for _, payload := range frame.written {
			if slices.Contains(failed, payload.store) {
				c.dropLostPayload(frame, payload)
			}
		}

		if frame.features&^c.features != 0 {
			if err := c.writer.AddFeatures(frame.features); err != nil {
				return err
			}

			c.features |= frame.features
		}

		if err := c.writer.Commit(frame.changes, c.sequence.Last()); err != nil {
			return err
		}

		for _, extent := range frame.freed {
			c.stores[extent.Store].Release(extent)
		}

		frame.changes, frame.written, frame.freed = nil, nil, nil
		close(frame.done)

		if c.writer.CheckpointDue() {
			c.checkpointDue.Ring()
		}
	}

	return nil
}

// syncStores syncs, in parallel, the stores in which the frames have new payload. It
// returns the stores whose payload may not be durable.
func (c *Committer) syncStores(frames []*frame) (failed []*store.Store) {
	results := map[*store.Store]chan error{}

	for _, frame := range frames {
		for _, payload := range frame.written {
			if results[payload.store] == nil {
				result := make(chan error, 1)
				results[payload.store] = result

				go func() { result <- payload.store.Sync() }()
			}
		}
	}

	for store, result := range results {
		if c.awaitStore(store, result, frames) != nil {
			failed = append(failed, store)
		}
	}

	return failed
}

// awaitStore waits for the result of a store's sync. Giving up on a stalled store loses
// its newest objects, so awaitStore does that only if the wait holds up a healthy store.
func (c *Committer) awaitStore(synced *store.Store, result <-chan error, frames []*frame) error {
	defer c.storeStalled.Set(false)

	select {
	case err := <-result:
		return err
	case <-synced.Stalled().Done():
	}

	for {
		stalled := synced.Stalled().Raised() && len(result) == 0
		if stalled && !c.bookStalled.Raised() && c.holdsUpHealthyStore(frames) {
			return watchdog.ErrStalled
		}

		c.storeStalled.Set(stalled)

		select {
		case err := <-result:
			return err
		case <-time.After(stallPollInterval):
		}
	}
}

// holdsUpHealthyStore reports whether a store that answers needs a commit. It does if it is
// short of room, or has new objects or freed space in these frames or in the pending batch.
func (c *Committer) holdsUpHealthyStore(committing []*frame) bool {
	concernsHealthy := func(frame *frame) bool {
		return slices.ContainsFunc(frame.written, func(payload newPayload) bool { return c.stores[payload.store.Index].answers() }) ||
			slices.ContainsFunc(frame.freed, func(extent format.Extent) bool { return c.stores[extent.Store].answers() })
	}

	return c.stores.anyNeedsRoom() || slices.ContainsFunc(committing, concernsHealthy) || c.pending.anyWaiting(concernsHealthy)
}

// dropLostPayload handles a store whose sync failed. It takes the changes that point to
// the store's new payload out of the frame, and removes their objects from the index.
func (c *Committer) dropLostPayload(frame *frame, lost newPayload) {
	var (
		kept   []byte
		change format.Change
	)

	for rest := frame.changes; len(rest) > 0; {
		rest, _ = change.Decode(rest) // cannot fail: the batch encoded them

		put := change.Operation == format.OpPut && change.Quickslot.Extent.Store == lost.store.Index
		moved := change.Operation == format.OpMove && format.ExtentAt(change.Value, 0).Store == lost.store.Index

		if !put && !moved {
			kept = change.Append(kept)
		}
	}

	c.index.removeAll(lost.objects)

	// Without its move, the journal still points to an object's old extent. That
	// extent must not be reused before the object's removal is durable.
	c.pending.holdUntilNextCommit(frame.freed)
	frame.changes, frame.freed = kept, nil
}

func (c *Committer) checkpointLoop() {
	for {
		select {
		case <-c.checkpointDue:
		case <-c.down.Down():
			return
		}

		if c.writer.CheckpointDue() && failOn(c.down, "checkpoint", c.writer.CheckpointSparingly()) != nil {
			return
		}
	}
}

func (c *Committer) updateJournalGauges() {
	used, limit := c.writer.Usage()

	c.counters.JournalBytes.Store(used)
	c.counters.JournalSpace.Store(max(limit-used, 0))
}
