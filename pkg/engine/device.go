package engine

import (
	"errors"
	"slices"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/store"
)

// bookDevice is a configured book, in service or not.
type bookDevice struct {
	config   conf.Book
	number   uint16 // from 1
	counters book.Counters
	stores   []*storeDevice

	// lifecycle is held while the book or one of its stores enters or leaves service. Each
	// book has its own lock, so that a drive that hangs holds up no other book.
	lifecycle signals.Mutex
	unsynced  unsyncedInvalidations

	current atomic.Pointer[book.Book]
	backlog *backlog
	parents atomic.Pointer[lineage.Parents] // of the book that was last in service, or nil
	uid     atomic.Uint64                   // as last known
	reason  reason
}

// storeDevice is a configured store, in service or not.
type storeDevice struct {
	config    conf.Store
	book      *bookDevice
	selectors []string
	counters  counter.Store

	// Objects are demoted to the slower stores, and promoted back to the faster ones.
	slower, faster growing[*storeDevice]

	current atomic.Pointer[onlineStore]
	reason  reason
}

// onlineStore is a store while it is in service. A store that returns gets a new onlineStore.
type onlineStore struct {
	*store.Store
	device *storeDevice
	book   *book.Book

	stopCleaner func()

	// incoming is the room that unfinished large bodies have claimed.
	incoming quota.Quota
}

// reason is why a device is offline.
type reason struct{ err atomic.Pointer[error] }

func (r *reason) set(err error) { r.err.Store(&err) }

func (r *reason) get() error { return *r.err.Load() }

var errBookOffline = errors.New("its book is offline")

// paths returns the files of the book and of its stores.
func (b *bookDevice) paths() []string {
	paths := []string{b.config.Filename}
	for _, store := range b.stores {
		paths = append(paths, store.config.Filename)
	}

	return paths
}

// anyStalled reports whether the book or one of its stores is in service and does not answer.
func (b *bookDevice) anyStalled() bool {
	if current := b.current.Load(); current != nil && current.Stalled().Raised() {
		return true
	}

	return slices.ContainsFunc(b.stores, func(store *storeDevice) bool {
		service := store.current.Load()

		return service != nil && service.Stalled().Raised()
	})
}

// stalled reports whether the store or its book does not answer, so that it can take no object.
func (s *onlineStore) stalled() bool { return s.Stalled().Raised() || s.book.Stalled().Raised() }

func (s *storeDevice) name() string { return conf.StoreName(s.book.config.ID, s.config.ID) }

// matches reports whether a tag, a book's ID or a store's selects the store.
func (s *storeDevice) matches(selector string) bool {
	return slices.Contains(s.selectors, selector)
}

// storeOf returns the configured store for the state of a store that is in service.
func (b *bookDevice) storeOf(state *book.StoreState) *storeDevice {
	return b.stores[slices.IndexFunc(b.stores, func(store *storeDevice) bool { return store.config.ID == state.ID })]
}
