package engine

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/engine/internal/store"
)

// bookDevice is a configured book, in service or not.
type bookDevice struct {
	config   conf.Book
	number   uint16 // from 1
	counters book.Counters
	stores   []*storeDevice

	// operating is held while the book or one of its stores enters or leaves service.
	// Each book has its own, so that a drive that hangs holds up no other book.
	operating latch.Mutex
	arrears   arrears

	current atomic.Pointer[book.Book]
	backlog *backlog
	uid     atomic.Uint64 // as last known
	reason  reason
}

// storeDevice is a configured store, in service or not.
type storeDevice struct {
	config    conf.Store
	book      *bookDevice
	selectors []string
	counters  counter.Store

	// The stores that evicted objects move to, and those that they come from.
	slower, faster []*storeDevice

	current atomic.Pointer[storeService]
	reason  reason
}

// storeService is one stretch of a store's service.
type storeService struct {
	*store.Store
	device *storeDevice
	book   *book.Book

	stopCleaner func()

	// incoming is the room that large bodies have claimed on their way in.
	incoming quota.Quota
}

// reason is why a device is offline.
type reason struct{ err atomic.Pointer[error] }

func (r *reason) set(err error) { r.err.Store(&err) }
func (r *reason) get() error    { return *r.err.Load() }

var errBookOffline = errors.New("its book is offline")

func (e *Engine) describeDevices() {
	for index, config := range e.env.Books {
		device := &bookDevice{config: config, number: uint16(index + 1)}
		device.reason.set(errBookOffline)
		device.arrears.owed = latch.NewBell()
		e.watchdog.Register(config.Filename, config.ID, &device.counters.Book.Stalls)
		device.counters.Stores = map[string]*counter.Store{}
		device.counters.Objects = &e.counters.objects

		for _, storeConfig := range config.Stores {
			store := &storeDevice{config: storeConfig, book: device, selectors: config.Selectors(storeConfig)}
			store.reason.set(errBookOffline)
			e.watchdog.Register(storeConfig.Filename, store.name(), &store.counters.Stalls)
			device.stores = append(device.stores, store)
			device.counters.Stores[storeConfig.ID] = &store.counters
		}

		e.books = append(e.books, device)
	}

	e.linkTiers()
}

func allStores(books []*bookDevice) []*storeDevice {
	var stores []*storeDevice
	for _, device := range books {
		stores = append(stores, device.stores...)
	}

	return stores
}

// eachBook works on the books side by side, as they are on different drives.
func eachBook(books []*bookDevice, work func(*bookDevice) error) error {
	if len(books) == 1 {
		return work(books[0])
	}

	var group sync.WaitGroup

	errs := make([]error, len(books))
	for index, device := range books {
		group.Go(func() { errs[index] = work(device) })
	}

	group.Wait()

	return errors.Join(errs...)
}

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
func (s *storeService) stalled() bool { return s.Stalled().Raised() || s.book.Stalled().Raised() }

func (s *storeDevice) name() string { return conf.StoreName(s.book.config.ID, s.config.ID) }

// matches reports whether a tag, a book's ID or a store's selects the store.
func (s *storeDevice) matches(selector string) bool {
	return slices.Contains(s.selectors, selector)
}

// storeOf returns the configured store behind a shelf that is in service.
func (b *bookDevice) storeOf(shelf *book.Shelf) *storeDevice {
	return b.stores[slices.IndexFunc(b.stores, func(store *storeDevice) bool { return store.config.ID == shelf.ID })]
}
