package engine

import (
	"errors"
	"slices"
	"sync"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
)

// bookList holds the configured books, in the order of the configuration. It never changes.
type bookList []*bookDevice

// newBookList describes the configured devices, all offline, and names them to the watchdog.
func newBookList(configs []conf.Book, dog *watchdog.Watchdog, objects *counter.Objects) (books bookList) {
	for index, config := range configs {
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

		books = append(books, device)
	}

	linkStorageClasses(books.stores())

	return books
}

// stores returns the configured stores of all books.
func (books bookList) stores() []*storeDevice {
	var stores []*storeDevice
	for _, device := range books {
		stores = append(stores, device.stores...)
	}

	return stores
}

// each runs work for all books concurrently, since they are on different drives.
func (books bookList) each(work func(*bookDevice) error) error {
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

// hasStores reports whether a tag or an ID selects a configured store.
func (books bookList) hasStores(tag string) bool {
	return slices.ContainsFunc(books, func(device *bookDevice) bool {
		return slices.ContainsFunc(device.stores, func(store *storeDevice) bool { return store.matches(tag) })
	})
}
