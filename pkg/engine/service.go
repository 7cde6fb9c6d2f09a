package engine

import (
	"errors"
	"fmt"
	"sync"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/reserve"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// manner is how a device is brought into service.
type manner int

const (
	atStart   manner = iota // its bans join the engine's, and are swept later
	returning               // it applies its bans before it serves
	emptied
)

// keptOffline returns an error if the statelog keeps a device offline.
func (e *Engine) keptOffline(target mount.Target, bookID, storeID string) error {
	if reason := e.statelog.Book(bookID).Offline[storeID]; reason != "" && reason != hungAtStop {
		return fmt.Errorf("%s: %s %s is offline (%s); bring it back with `mse ctl online %[3]s`, or empty with `mse ctl reset %[3]s`",
			target.Path, target.Kind(), target.Name, reason)
	}

	return nil
}

// forgetHang clears hungAtStop for a device that is in service again.
func (e *Engine) forgetHang(bookID, storeID string) {
	if e.statelog.Book(bookID).Offline[storeID] == hungAtStop {
		_ = e.statelog.SetOffline(bookID, storeID, "") // the next save writes it
	}
}

// startBook recovers a book, and puts it into service once it has caught up.
func (e *Engine) startBook(device *bookDevice, how manner) error {
	target := mount.BookTarget(device.config)

	if watchdog.IsOS(e.watchdog) {
		defer watchdog.Await(func() { surveyDrives(device.config, e.statelog, e.logger) })
	}

	if err := e.keptOffline(target, device.config.ID, ""); how == atStart && err != nil {
		return err
	}

	opened, how, err := e.recoverBook(device, how)
	if err != nil {
		return err
	}

	// A ban on headers needs the stores to catch up.
	services := e.attachStores(device, opened)

	if err := e.admitBook(device, opened, how); err != nil {
		_ = opened.Close()

		for _, service := range services {
			_ = service.Close()
		}

		return target.Problem(mount.Unreadable, err, "")
	}

	for _, service := range services {
		e.serveStore(service)
	}

	e.forgetHang(device.config.ID, "")
	e.workers.Go(func() { e.watchBook(device, opened) })

	return nil
}

// recoverBook opens a book for a new term. It returns emptied if that is what had to be done.
func (e *Engine) recoverBook(device *bookDevice, how manner) (*book.Book, manner, error) {
	config, target := device.config, mount.BookTarget(device.config)

	image, err := e.opener.Book(config)
	if err != nil {
		return nil, how, err
	}

	e.noteSize(target, image.Super.Size)

	known := e.statelog.Book(config.ID)
	if how != emptied {
		warnOfLostRecord(known, &image.Super, e.logger)
	}

	if known.MustBeEmptied(&image.Super) && how != emptied {
		e.logger.Warn("the book missed invalidations that it cannot catch up with, and starts empty", "book", config.ID)
		how = emptied
	}

	if how == emptied {
		image.Empty()
	}

	// The superblock that empties the book also starts its term, so a crash leaves both or neither.
	image.Super.Term = known.NextTerm(&image.Super)

	opened, err := book.Open(image, book.Options{
		Config:   withSegmentsFor(e.governor.Target(), config, &image.Super),
		Eviction: e.env.Eviction,
		Unfolded: e.budget.unfolded,
		Sequence: &e.sequence,
		Clock:    e.clock,
		Counters: &device.counters,
		Logger:   e.logger,
	})
	if err != nil {
		return nil, how, errors.Join(target.Problem(mount.Unreadable, err, ""), image.Device.Close())
	}

	return opened, how, nil
}

// noteSize warns only at the start: later, the file may be newer than the settings here.
func (e *Engine) noteSize(target mount.Target, actual int64) {
	if !e.started && target.Size != 0 && target.Size != actual {
		e.logger.Warn("the device keeps its size until `mse mkfs resize` is run", "device", target.Name,
			"size", conf.FormatSize(actual), "configured", conf.FormatSize(target.Size))
	}
}

// attachStores attaches those of a book's stores that it can.
func (e *Engine) attachStores(device *bookDevice, owner *book.Book) (services []*storeService) {
	for _, store := range device.stores {
		if err := e.keptOffline(mount.StoreTarget(device.config.ID, store.config), device.config.ID, store.config.ID); err != nil {
			store.reason.set(err)
		} else if service, err := e.attachStore(store, owner); err != nil {
			store.reason.set(err)
		} else {
			services = append(services, service)
		}
	}

	return services
}

// attachStore lets a book read from one of its stores.
func (e *Engine) attachStore(device *storeDevice, owner *book.Book) (*storeService, error) {
	super, target := owner.Super(), mount.StoreTarget(device.book.config.ID, device.config)

	opened, err := e.opener.Store(&super, device.config)
	if err != nil {
		return nil, err
	}

	e.noteSize(target, super.Stores[opened.Index].Size)

	if err := raiseGeneration(owner, opened); err != nil {
		return nil, errors.Join(target.Problem(mount.Unreadable, err, ""), opened.Device.Close())
	}

	shelf := owner.Shelf(opened.Index)
	logger := e.logger.With("book", device.book.config.ID, "store", device.config.ID)
	salvage.NewMonitor(&device.counters.ReadErrors, logger).Recall(opened.Reader.Found())

	service := &storeService{Store: store.New(opened.Device, shelf.Space, device.config, e.budget.transfers, logger), device: device, book: owner}
	service.SetBookAlarm(owner.Stalled())
	shelf.Store.Store(service.Store)

	return service, nil
}

// serveStore lets an attached store take new objects.
func (e *Engine) serveStore(service *storeService) {
	var rescue func([]book.Ref)
	if len(service.device.slower) > 0 {
		rescue = func(victims []book.Ref) { e.demote(service, victims) }
	}

	stop, stopped := make(chan struct{}), make(chan struct{})
	service.stopCleaner = sync.OnceFunc(func() {
		close(stop)
		<-stopped
	})

	go func() {
		defer close(stopped)
		reserve.New(service.book, service.Store, rescue).Run(stop)
	}()

	service.device.current.Store(service)
	e.forgetHang(service.device.book.config.ID, service.device.config.ID)
	e.workers.Go(func() { e.watchStore(service) })
}

// raiseGeneration makes every earlier copy of a store recognisable as stale.
func raiseGeneration(owner *book.Book, opened mount.Store) error {
	opened.Header.Generation++

	if err := store.WriteHeader(opened.Device, opened.Header); err != nil {
		return err
	}

	return owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) {
		stores[opened.Index].Generation = opened.Header.Generation
	})
}

// stopCleaners returns an error only to suit eachBook.
func (b *bookDevice) stopCleaners() error {
	b.operating.Lock()
	defer b.operating.Unlock()

	for _, store := range b.stores {
		if service := store.current.Load(); service != nil {
			service.stopCleaner()
		}
	}

	return nil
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
	_ = service.book.SyncUnlessStalled()

	err := service.Close()

	// What came too late is disowned now, before a new service shares its commit.
	// If the book is stalled, reviveStore sees to that.
	_ = service.book.SyncUnlessStalled()

	return err
}

// stop takes a book and its stores out of service.
func (b *bookDevice) stop(why error) error {
	current := b.current.Swap(nil)
	if current == nil {
		return nil
	}

	b.reason.set(why)

	// Side by side, so that the timeouts of several hung stores do not add up.
	var stopping sync.WaitGroup

	errs := make([]error, len(b.stores))
	for index, store := range b.stores {
		stopping.Go(func() { errs[index] = store.stop(errBookOffline) })
	}

	stopping.Wait()

	return errors.Join(append(errs, current.Close())...)
}
