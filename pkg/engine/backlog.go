package engine

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

const (
	// backlogInterval is how often backlogs are saved. A crash may cost one second, so this
	// leaves half a second for the write.
	backlogInterval = 500 * time.Millisecond

	// A book whose commit takes this long is stalled, or waits for a store that is.
	overdueCommit = time.Second
)

// backlog holds the keys that were removed or replaced while one book was offline. The book
// drops these keys before it serves again, so that no old version comes back.
//
// Unlike purges, these changes come with every insert and wait for no sync. So they gather in
// a set of bounded size, which is saved to the statelog in the background.
type backlog struct {
	id     string
	device atomic.Pointer[bookDevice] // nil while the book is not configured

	// removedIn is the term in which the book took a Remove since the last save, or 0.
	removedIn atomic.Uint64

	mu      sync.Mutex
	keys    statelog.KeySet
	changed bool
	final   bool // the engine is closing

	// latest is the open book, from the start of its catch-up until it leaves service.
	latest *book.Book
}

// inService returns the book if it is configured and in service, and otherwise nil.
func (b *backlog) inService() *book.Book {
	if device := b.device.Load(); device != nil {
		return device.current.Load()
	}

	return nil
}

// backlogs has one backlog for each book in the statelog, configured or not.
type backlogs struct {
	growing[*backlog]
}

// load creates the backlogs from the statelog, and gives each configured book its own.
func (list *backlogs) load(log *statelog.Log, devices bookList) {
	for id, keys := range log.Outdated() {
		list.add(&backlog{id: id, keys: keys})
	}

	for _, device := range devices.all() {
		list.assign(device)
	}
}

// assign gives a configured book its backlog. A book that the statelog did not know gets an empty one.
func (list *backlogs) assign(device *bookDevice) {
	index := slices.IndexFunc(list.all(), func(b *backlog) bool { return b.id == device.config.ID })
	if index < 0 {
		index = len(list.all())
		list.add(&backlog{id: device.config.ID})
	}

	device.backlog = list.all()[index]
	device.backlog.device.Store(device)
}

// apply calls change for each book that is in service, and adds the key to the backlog of
// every other book.
func (list *backlogs) apply(key []byte, change func(*book.Book)) {
	for _, backlog := range list.all() {
		if current := backlog.inService(); current != nil {
			if change(current); current.Err() == nil && backlog.inService() == current {
				continue
			}
		}

		backlog.note(key)
	}
}

// remove is like apply, and also has the statelog record that each book in service has taken a
// removal, which an older copy of that book would lack.
func (list *backlogs) remove(key []byte, change func(*book.Book)) {
	list.apply(key, change)

	for _, backlog := range list.all() {
		if current := backlog.inService(); current != nil {
			backlog.removedIn.Store(current.Term)
		}
	}
}

// note adds a key to the backlog.
func (b *backlog) note(key []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()

	// A book that is catching up may have passed this key already.
	if b.latest != nil && b.latest.Err() == nil {
		if purgeBook(b.latest, statelog.Invalidation{Key: key}); b.inService() == b.latest {
			return
		}
	}

	b.add(xxh3.Hash(key))
}

func (b *backlog) add(hash uint64) {
	b.changed = b.keys.Add(hash) || b.changed
}

// collect adds the removals that the book has not committed: all of them if the book has gone
// down, and otherwise those that are overdue. That includes the time in which a hung book is
// being taken out of service. A book in service has no other outdated keys.
func (b *backlog) collect() {
	switch {
	case b.latest == nil:
	case b.latest.Err() != nil:
		for _, hash := range b.latest.UncommittedRemovals(0) {
			b.add(hash)
		}

		b.latest = nil
	default:
		if b.inService() == b.latest {
			b.clearLocked()
		}

		for _, hash := range b.latest.UncommittedRemovals(overdueCommit) {
			b.add(hash)
		}
	}
}

// catchUp removes the outdated keys from a book that is about to serve, and passes later
// ones straight to it. Pace may end the work with an error.
func (b *backlog) catchUp(opened *book.Book, pace func() error) error {
	b.mu.Lock()
	b.collect()
	b.latest = opened
	keys := b.keys.Clone()
	b.mu.Unlock()

	if keys.IsZero() {
		return nil
	}

	// The set holds two kinds of hash: a book reports uncommitted removals by its own key
	// hash.
	_, err := opened.Sweep(book.Filter{Before: format.MaxSequence, Pace: pace, Covers: func(head *format.Head) bool {
		return keys.Has(xxh3.Hash(head.Description.Key)) || keys.Has(opened.KeyHash(head.Description.Key))
	}})

	return err
}

// clear empties the backlog of a book that has caught up and is in service.
func (b *backlog) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()

	b.clearLocked()
}

func (b *backlog) clearLocked() {
	b.keys, b.changed = statelog.KeySet{}, b.changed || !b.keys.IsZero()
}

// snapshot returns the key set for the statelog, if the set may have changed.
//
// A Bloom filter is too large to write twice a second, so only the final snapshot includes it.
// Until then the statelog counts every key as outdated, and a crash costs the book all its
// objects.
func (b *backlog) snapshot(final bool) (keys statelog.KeySet, changed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()

	b.collect()

	// The background save may come last, and must not replace the final snapshot.
	b.final = b.final || final
	filtered := len(b.keys.Filter) > 0
	changed, b.changed = b.changed || filtered && final, false

	switch {
	case !changed:
		return keys, false
	case filtered && !b.final:
		return statelog.KeySet{All: true}, true
	}

	return b.keys.Clone(), true
}

// reopen undoes the final snapshots, for an engine that carries on after all.
func (list *backlogs) reopen() {
	for _, backlog := range list.all() {
		backlog.mu.Lock()
		backlog.final, backlog.changed = false, true
		backlog.mu.Unlock()
	}
}

// save brings the statelog up to date. If that fails, the log writes it at its next change.
func (list *backlogs) save(log *statelog.Log, final bool) error {
	var errs []error

	for _, backlog := range list.all() {
		if keys, changed := backlog.snapshot(final); changed {
			errs = append(errs, log.SetOutdated(backlog.id, keys))
		}

		if term := backlog.removedIn.Swap(0); term != 0 {
			_ = log.Took(backlog.id, term) // like a purge, it does not fail while no book is away
		}
	}

	return errors.Join(errs...)
}

// keepSaved saves the backlogs until stop is closed.
func (list *backlogs) keepSaved(log *statelog.Log, logger *slog.Logger, stop <-chan struct{}) {
	ticker := time.NewTicker(backlogInterval)
	defer ticker.Stop()

	for warned := false; ; {
		select {
		case <-ticker.C:
		case <-stop:
			return
		}

		if err := list.save(log, false); err != nil && !warned {
			warned = true

			logger.Error("the statelog cannot be written; after a restart, an offline book may return with objects that were replaced", "error", err)
		}
	}
}
