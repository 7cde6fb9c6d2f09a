package book

import (
	"fmt"
	"slices"
	"time"

	"mse/pkg/engine/internal/store"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// commitDelay is how long changes gather. It leaves most of the promised second
// for the two syncs, and for the commit before.
const commitDelay = 200 * time.Millisecond

// lookAgainAfter is how often work that waits for a stalled store looks at it.
const lookAgainAfter = 100 * time.Millisecond

// Sync returns once every change so far is durable.
func (b *Book) Sync() error { return b.sync(nil, nil) }

// SyncUnlessStalled is Sync for a caller that has another way. It returns
// watchdog.ErrStalled rather than wait for a stalled book or store. The changes still
// become durable if the device answers in time.
func (b *Book) SyncUnlessStalled() error {
	if b.Stalled().Raised() {
		return watchdog.ErrStalled
	}

	return b.sync(b.Stalled().Done(), b.storeStalled.Done())
}

func (b *Book) sync(bookStalled, storeStalled <-chan struct{}) error {
	b.mu.RLock()
	last, waiting := b.line.last, len(b.line.groups) > 0
	b.mu.RUnlock()

	if last == nil {
		return b.Err()
	}

	if waiting {
		b.line.urgent.Ring()
	}

	select {
	case <-last.done:
	case <-b.Down():
	case <-bookStalled:
		return watchdog.ErrStalled
	case <-storeStalled:
		return watchdog.ErrStalled
	}

	return b.Err()
}

// AwaitLine holds back a submitter while the line is full, unless a device is stalled.
// A stalled device gets no new objects, so the line then grows only by removals.
func (b *Book) AwaitLine() {
	b.mu.RLock()
	slots, bytes := b.line.slots, b.line.bytes
	b.mu.RUnlock()

	switch limit := b.lineLimit(); {
	case slots >= limit || bytes >= maxLineBytes:
		b.counters.Book.LineWaits.Add(1)
		_ = b.SyncUnlessStalled() // the submission will meet the failure itself
	case slots >= limit/2 || bytes >= maxLineBytes/2:
		b.line.urgent.Ring()
	}
}

// lineLimit is how many slots may line up. It is below slotjournal_line_len where the
// memory target is small, since each freed slot holds its extent until the commit.
func (b *Book) lineLimit() int {
	const (
		bytesPerSlot = 256 // in the line and in the store's map of holds, with their garbage
		least        = 1024
	)

	return min(b.options.Config.SlotJournalLineLen, max(int(b.options.Unfolded/bytesPerSlot), least))
}

// Checkpoint returns once the tables show every change so far.
func (b *Book) Checkpoint() error {
	if err := b.Sync(); err != nil {
		return err
	}

	return b.failOn("checkpoint", b.writer.Checkpoint())
}

func (b *Book) failOn(doing string, err error) error {
	if err == nil {
		return nil
	}

	return b.Trip(fmt.Errorf("%s: %w", doing, err))
}

func (b *Book) commitLoop() {
	for {
		select {
		case <-b.line.begun:
		case <-b.Down():
			return
		}

		select {
		case <-time.After(commitDelay):
		case <-b.line.urgent:
		case <-b.Down():
			return
		}

		b.mu.Lock()
		groups := b.line.take()
		b.mu.Unlock()

		if b.failOn("committing", b.commit(groups)) != nil {
			return
		}
	}
}

func (b *Book) commit(groups []*group) error {
	failed := b.syncStores(groups)

	for _, group := range groups {
		for _, writing := range group.written {
			if slices.Contains(failed, writing.store) {
				b.disown(group, writing)
			}
		}

		if err := b.writer.Commit(group.changes, b.options.Sequence.Last()); err != nil {
			return err
		}

		for _, extent := range group.freed {
			b.shelves[extent.Store].Release(extent)
		}

		group.changes, group.written, group.freed = nil, nil, nil
		close(group.done)

		if used, limit := b.writer.Usage(); used > limit/2 {
			b.line.fold.Ring()
		}
	}

	return nil
}

// syncStores syncs, side by side, the stores that the groups have payload in. It
// returns the stores whose payload may not be durable.
func (b *Book) syncStores(groups []*group) (failed []*store.Store) {
	results := map[*store.Store]chan error{}

	for _, group := range groups {
		for _, writing := range group.written {
			if results[writing.store] == nil {
				result := make(chan error, 1)
				results[writing.store] = result

				go func() { result <- writing.store.Sync() }()
			}
		}
	}

	for store, result := range results {
		if b.awaitStore(store, result, groups) != nil {
			failed = append(failed, store)
		}
	}

	return failed
}

// awaitStore waits for the result of a store's sync. It stops waiting for a stalled store
// only if that holds up a healthy one, since the newest objects are then lost.
func (b *Book) awaitStore(synced *store.Store, result <-chan error, groups []*group) error {
	defer b.storeStalled.Set(false)

	select {
	case err := <-result:
		return err
	case <-synced.Stalled().Done():
	}

	for {
		stalled := synced.Stalled().Raised() && len(result) == 0
		if stalled && !b.Stalled().Raised() && b.holdsUpHealthyStore(groups) {
			return watchdog.ErrStalled
		}

		b.storeStalled.Set(stalled)

		select {
		case err := <-result:
			return err
		case <-time.After(lookAgainAfter):
		}
	}
}

// holdsUpHealthyStore reports whether a store that answers needs a commit: it is short
// of room, or has new objects or freed space in these groups or the ones behind them.
func (b *Book) holdsUpHealthyStore(committing []*group) bool {
	healthy := func(index uint8) bool {
		inService := b.shelves[index].Store.Load()

		return inService != nil && !inService.Stalled().Raised()
	}

	for index, shelf := range b.shelves {
		if shelf != nil && healthy(uint8(index)) {
			if shortfall, _ := shelf.Shortfall(); shortfall > 0 {
				return true
			}
		}
	}

	concernsHealthy := func(group *group) bool {
		return slices.ContainsFunc(group.written, func(writing writing) bool { return healthy(writing.store.Index) }) ||
			slices.ContainsFunc(group.freed, func(extent format.Extent) bool { return healthy(extent.Store) })
	}

	b.mu.RLock()
	defer b.mu.RUnlock()

	return slices.ContainsFunc(committing, concernsHealthy) || slices.ContainsFunc(b.line.groups, concernsHealthy)
}

// CanCommit reports false while the book is stalled, or its commit waits for a stalled store.
func (b *Book) CanCommit() bool { return !b.Stalled().Raised() && !b.storeStalled.Raised() }

// disown keeps payload that may not be durable out of the journal, and removes its
// objects. The space that they were moved from stays held until that is durable too.
func (b *Book) disown(group *group, lost writing) {
	var (
		kept   []byte
		change format.Change
	)

	for rest := group.changes; len(rest) > 0; {
		rest, _ = change.Decode(rest) // the line encoded them

		put := change.Operation == format.OpPut && change.Quickslot.Extent.Store == lost.store.Index
		moved := change.Operation == format.OpMove && format.ExtentAt(change.Value, 0).Store == lost.store.Index

		if !put && !moved {
			kept = change.Append(kept)
		}
	}

	b.mu.Lock()
	defer b.mu.Unlock()

	for _, ref := range lost.objects {
		if b.Live(ref) {
			b.remove(ref.Slot)
		}
	}

	b.line.begin(0)
	b.line.last.freed = append(b.line.last.freed, group.freed...)
	group.changes, group.freed = kept, nil
}

func (b *Book) checkpointLoop() {
	for {
		select {
		case <-b.line.fold:
		case <-b.Down():
			return
		}

		if used, limit := b.writer.Usage(); used > limit/2 && b.failOn("checkpoint", b.writer.Checkpoint()) != nil {
			return
		}
	}
}
