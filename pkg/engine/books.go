package engine

import (
	"errors"
	"slices"
	"sync"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
)

// bookList holds the configured books: first the books from the start, in the order of the configuration, and
// then those that were added. A book never leaves the list or moves in it. Copies of a bookList
// share the list.
type bookList struct {
	*growing[*bookDevice]
}

// newBookList describes the configured devices, all offline.
func newBookList(configs []conf.Book, dog *watchdog.Watchdog, objects *counter.Objects) bookList {
	books := bookList{new(growing[*bookDevice])}
	for index, config := range configs {
		books.add(newBookDevice(config, index, dog, objects))
	}

	linkStorageClasses(nil, books.stores())

	return books
}

// newBookDevice describes the book at an index of the list and its stores, all offline, and names
// them to the watchdog.
func newBookDevice(config conf.Book, index int, dog *watchdog.Watchdog, objects *counter.Objects) *bookDevice {
	device := &bookDevice{config: config, number: uint16(index + 1)}
	device.reason.set(errBookOffline)
	device.unsynced.pending = signals.NewBell()
	dog.Register(config.Filename, config.ID, &device.counters.Book.Stalls)
	device.counters.Stores = map[string]*counter.Store{}
	device.counters.Objects = objects

	for _, storeConfig := range config.Stores {
		store := &storeDevice{config: storeConfig, book: device, selectors: config.Selectors(storeConfig)}
		store.reason.set(errBookOffline)
		dog.Register(storeConfig.Filename, store.name(), &store.counters.Stalls)
		device.stores = append(device.stores, store)
		device.counters.Stores[storeConfig.ID] = &store.counters
	}

	return device
}

// env returns an environment that has only the books.
func (books bookList) env() (env conf.Env) {
	for _, device := range books.all() {
		env.Books = append(env.Books, device.config)
	}

	return env
}

// find returns the place in the list of the book or store with an ID.
func (books bookList) find(id string) (conf.Address, error) {
	env := books.env()

	return env.FindDevice(id)
}

// stores returns the configured stores of all books.
func (books bookList) stores() []*storeDevice {
	var stores []*storeDevice
	for _, device := range books.all() {
		stores = append(stores, device.stores...)
	}

	return stores
}

// each runs work for all books concurrently, since they are on different drives.
func (books bookList) each(work func(*bookDevice) error) error {
	devices := books.all()
	if len(devices) == 1 {
		return work(devices[0])
	}

	var group sync.WaitGroup

	errs := make([]error, len(devices))
	for index, device := range devices {
		group.Go(func() { errs[index] = work(device) })
	}

	group.Wait()

	return errors.Join(errs...)
}

// prefetch makes a search of every book for a key cheaper.
func (books bookList) prefetch(key []byte) {
	if len(books.all()) == 1 {
		return
	}

	for some := range slices.Chunk(books.all(), book.MaxPrefetched) {
		indexes := make([]*book.Index, 0, book.MaxPrefetched)

		for _, device := range some {
			if current := device.current.Load(); current != nil {
				indexes = append(indexes, current.Index)
			}
		}

		book.Prefetch(indexes, key)
	}
}

// hasStores reports whether a tag or an ID selects a configured store.
func (books bookList) hasStores(tag string) bool {
	return slices.ContainsFunc(books.all(), func(device *bookDevice) bool {
		return slices.ContainsFunc(device.stores, func(store *storeDevice) bool { return store.matches(tag) })
	})
}
