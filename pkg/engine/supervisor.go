package engine

import (
	"errors"
	"log/slog"
	"sync"

	"mse/internal/hint"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/reserve"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/store"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// supervisor runs the life cycle of books and stores: it brings them into service at the
// start or on the operator's command, and takes them out when they fail or the engine closes.
//
// It owns the open devices, their watchdog, the goroutines that watch and clean them, and
// each book's lifecycle lock. Other parts only load a device's current pointer, except that
// the invalidator sets the pointer of a book that has caught up.
type supervisor struct {
	env         conf.Env // as at the start; books has the books that were added since
	books       bookList
	budget      *budget
	invalidator *invalidator
	migrator    *migrator
	statelog    *statelog.Log
	sequence    *book.Sequence
	clock       *clock.Clock
	logger      *slog.Logger
	closed      *signals.Breaker

	opener   mount.Opener
	watchdog *watchdog.Watchdog
	watchers sync.WaitGroup
	started  bool
	closing  sync.Once

	// changing is held while books are added, and while the devices are released or reclaimed.
	changing signals.Mutex
	released []*bookDevice // the books that were in service until Release
}

// openMode says how a book is brought into service.
type openMode int

const (
	openAtStart  openMode = iota // the book's bans join the engine's list, and are swept later
	openOnReturn                 // the book applies its own bans before it serves
	openEmpty
)

// keptOffline returns an error if the statelog keeps a device offline.
func (s *supervisor) keptOffline(target mount.Target, bookID, storeID string) error {
	if reason := s.statelog.Book(bookID).Offline[storeID]; reason != "" && reason != hungAtStop {
		return hint.Errorf("%s: %s %s is offline (%w); bring it back with %s, or empty with %s",
			target.Path, target.Kind(), target.Name, hint.FromText(reason),
			hint.Command("ctl online "+target.Name), hint.Command("ctl reset "+target.Name))
	}

	return nil
}

// forgetHang clears hungAtStop for a device that is in service again.
func (s *supervisor) forgetHang(bookID, storeID string) {
	if s.statelog.Book(bookID).Offline[storeID] == hungAtStop {
		_ = s.statelog.SetOffline(bookID, storeID, "") // the next save writes it
	}
}

// startBook recovers a book, and puts it into service once it has caught up.
func (s *supervisor) startBook(device *bookDevice, mode openMode) error {
	target := mount.BookTarget(device.config)

	if watchdog.IsOS(s.watchdog) {
		defer watchdog.Await(func() { surveyDrives(device.config, s.statelog, s.logger) })
	}

	if err := s.keptOffline(target, device.config.ID, ""); mode == openAtStart && err != nil {
		return err
	}

	opened, mode, err := s.recoverBook(device, mode)
	if err != nil {
		return err
	}

	// Attach the stores first: catching up with a ban on headers reads from them.
	services := s.attachStores(device, opened)

	if err := s.admitBook(device, opened, mode); err != nil {
		_ = opened.Close()

		for _, service := range services {
			_ = service.Close()
		}

		return target.Problem(mount.Unreadable, err, "")
	}

	for _, service := range services {
		s.serveStore(service)
	}

	s.forgetHang(device.config.ID, "")
	s.watchers.Go(func() { s.watchBook(device, opened) })

	return nil
}

// recoverBook opens a book for a new term. It returns openEmpty if the book had to be emptied.
func (s *supervisor) recoverBook(device *bookDevice, mode openMode) (*book.Book, openMode, error) {
	config, target := device.config, mount.BookTarget(device.config)

	image, err := s.opener.Book(config)
	if err != nil {
		return nil, mode, err
	}

	s.noteSize(target, image.Super.Size)

	known := s.statelog.Book(config.ID)
	if mode != openEmpty {
		warnOfLostRecord(known, &image.Super, s.logger)
	}

	if known.MustBeEmptied(&image.Super) && mode != openEmpty {
		s.logger.Warn("the book missed invalidations that it cannot catch up with, and starts empty", "book", config.ID)
		mode = openEmpty
	}

	if mode == openEmpty {
		image.Empty()
	}

	// The superblock that empties the book also starts its term, so a crash leaves both or neither.
	image.Super.Term = known.NextTerm(&image.Super)

	opened, err := book.Open(image, book.Options{
		Config:   withSegmentsFor(s.budget.target(), config, &image.Super),
		Eviction: s.env.Eviction,
		Unfolded: s.budget.shares().unfolded,
		Sequence: s.sequence,
		Clock:    s.clock,
		Counters: &device.counters,
		Logger:   s.logger,
	})
	if err != nil {
		return nil, mode, errors.Join(target.Problem(mount.Unreadable, err, ""), image.Device.Close())
	}

	return opened, mode, nil
}

// admitBook makes a recovered book catch up with what it missed, and serve.
func (s *supervisor) admitBook(device *bookDevice, opened *book.Book, mode openMode) error {
	applied, err := s.invalidator.catchUp(device, opened, mode)
	if err != nil {
		return err
	}

	// Every purge waits from here on, so a drive that hangs now is given up early.
	if mode == openOnReturn {
		defer s.watchdog.Limit(leaveTimeout, device.paths()...)()
	}

	return s.invalidator.putInService(device, opened, mode, applied)
}

// noteSize warns if a device is not of its configured size. It does so only at the start:
// later, the device may have been resized to newer settings.
func (s *supervisor) noteSize(target mount.Target, actual int64) {
	if !s.started && target.Size != 0 && target.Size != actual {
		s.logger.Warn("the device keeps its size until `mse mkfs resize` is run", "device", target.Name,
			"size", conf.FormatSize(actual), "configured", conf.FormatSize(target.Size))
	}
}

// attachStores attaches the available stores of a book, and records why the others are
// offline.
func (s *supervisor) attachStores(device *bookDevice, owner *book.Book) (services []*onlineStore) {
	for _, store := range device.stores {
		if err := s.keptOffline(mount.StoreTarget(device.config.ID, store.config), device.config.ID, store.config.ID); err != nil {
			store.reason.set(err)
		} else if service, err := s.attachStore(store, owner); err != nil {
			store.reason.set(err)
		} else {
			services = append(services, service)
		}
	}

	return services
}

// attachStore lets a book read from one of its stores.
func (s *supervisor) attachStore(device *storeDevice, owner *book.Book) (*onlineStore, error) {
	super, target := owner.Super(), mount.StoreTarget(device.book.config.ID, device.config)

	opened, err := s.opener.Store(&super, device.config)
	if err != nil {
		return nil, err
	}

	s.noteSize(target, super.Stores[opened.Index].Size)

	if err := raiseGeneration(owner, opened); err != nil {
		return nil, errors.Join(target.Problem(mount.Unreadable, err, ""), opened.Device.Close())
	}

	state := owner.Store(opened.Index)
	logger := s.logger.With("book", device.book.config.ID, "store", device.config.ID)
	salvage.NewMonitor(&device.counters.ReadErrors, logger).Recall(opened.Reader.Found())

	service := &onlineStore{Store: store.New(opened.Device, state.Space, device.config, s.budget.shares().transfers, logger), device: device, book: owner}
	state.Online.Store(service.Store)

	return service, nil
}

// serveStore lets an attached store take new objects.
func (s *supervisor) serveStore(service *onlineStore) {
	var demote func([]book.Ref)
	if len(service.device.slower.all()) > 0 {
		demote = func(victims []book.Ref) { s.migrator.demote(service, victims) }
	}

	stop, stopped := make(chan struct{}), make(chan struct{})
	service.stopCleaner = sync.OnceFunc(func() {
		close(stop)
		<-stopped
	})

	go func() {
		defer close(stopped)
		reserve.New(service.book, service.Store, demote).Run(stop)
	}()

	service.device.current.Store(service)
	s.forgetHang(service.device.book.config.ID, service.device.config.ID)
	s.watchers.Go(func() { s.watchStore(service) })
}

// raiseGeneration raises the store's generation in its header and in its book, so that any
// earlier copy of the store is recognised as stale.
func raiseGeneration(owner *book.Book, opened mount.Store) error {
	opened.Header.Generation++

	if err := store.WriteHeader(opened.Device, opened.Header); err != nil {
		return err
	}

	return owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) {
		stores[opened.Index].Generation = opened.Header.Generation
	})
}

// stopCleaners stops the cleaners of the book's stores. It returns an error only to suit
// bookList.each.
func (b *bookDevice) stopCleaners() error {
	b.lifecycle.Lock()
	defer b.lifecycle.Unlock()

	for _, store := range b.stores {
		if service := store.current.Load(); service != nil {
			service.stopCleaner()
		}
	}

	return nil
}

// stop takes a store out of service. Pending objects are made durable first, if the store
// still works.
func (s *storeDevice) stop(why error) error {
	service := s.current.Swap(nil)
	if service == nil {
		return nil
	}

	s.reason.set(why)
	service.stopCleaner()
	service.book.Store(service.Index).Online.Store(nil)

	// A failure of the book is for its own watcher to act on.
	_ = service.book.SyncUnlessStalled()

	err := service.Close()

	// Commit again, which discards the objects that were inserted after the last sync.
	// Otherwise they could share a commit with new objects once the store returns. If the book
	// is stalled, reviveStore does this.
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

	// Stop the stores concurrently, so that the timeouts of several hung stores do not add up.
	var stopping sync.WaitGroup

	errs := make([]error, len(b.stores))
	for index, store := range b.stores {
		stopping.Go(func() { errs[index] = store.stop(errBookOffline) })
	}

	stopping.Wait()

	return errors.Join(append(errs, current.Close())...)
}
