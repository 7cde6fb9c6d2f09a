package engine

import (
	"errors"
	"slices"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/store"
)

// bookDevice is a configured book, in service or not.
type bookDevice struct {
	config   conf.Book
	number   uint16 // from 1
	counters book.Counters
	stores   []*storeDevice

	current atomic.Pointer[book.Book]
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

	// announced is the sum of the sizes of the large bodies on their way in.
	announced atomic.Int64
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
		device.counters.Stores = map[string]*counter.Store{}
		device.counters.Objects = &e.counters.objects

		for _, config := range config.Stores {
			store := &storeDevice{config: config, book: device, selectors: device.config.Selectors(config)}
			store.reason.set(errBookOffline)
			device.stores = append(device.stores, store)
			device.counters.Stores[config.ID] = &store.counters
		}

		e.books = append(e.books, device)
	}

	stores := allStores(e.books)

	for _, fast := range stores {
		for _, slow := range stores {
			if fast.config.DemoteTo != "" && slow != fast && slow.matches(fast.config.DemoteTo) {
				fast.slower, slow.faster = append(fast.slower, slow), append(slow.faster, fast)
				e.promotions = make(chan promotion, promotionQueue)
			}
		}
	}
}

func allStores(books []*bookDevice) []*storeDevice {
	var stores []*storeDevice
	for _, device := range books {
		stores = append(stores, device.stores...)
	}

	return stores
}

func (s *storeDevice) name() string { return conf.StoreName(s.book.config.ID, s.config.ID) }

// matches reports whether a tag, a book's ID or a store's selects the store.
func (s *storeDevice) matches(selector string) bool {
	return slices.Contains(s.selectors, selector)
}

// storeOf returns the configured store behind a shelf that is in service.
func (b *bookDevice) storeOf(shelf *book.Shelf) *storeDevice {
	return b.stores[slices.IndexFunc(b.stores, func(store *storeDevice) bool { return store.config.ID == shelf.ID })]
}

func (s *storeDevice) stopCleaner() {
	if service := s.current.Load(); service != nil {
		service.stopCleaner()
	}
}

// stop takes a store out of service. What is on its way in is made durable first,
// if the store still can.
func (s *storeDevice) stop(why error) error {
	service := s.current.Swap(nil)
	if service == nil {
		return nil
	}

	s.reason.set(why)
	service.stopCleaner()
	service.book.Shelf(service.Index).Store.Store(nil)

	// A failure of the book is for its own watcher to act on.
	_ = service.book.Sync()

	err := service.Close()

	// What came too late is disowned now, before a new service shares its commit.
	_ = service.book.Sync()

	return err
}

// stop takes a book and its stores out of service.
func (b *bookDevice) stop(why error) error {
	current := b.current.Swap(nil)
	if current == nil {
		return nil
	}

	b.reason.set(why)

	var errs []error
	for _, store := range b.stores {
		errs = append(errs, store.stop(errBookOffline))
	}

	return errors.Join(append(errs, current.Close())...)
}
