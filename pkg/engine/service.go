package engine

import (
	"errors"
	"fmt"
	"sync"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/reserve"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// manner is how a device is brought into service.
type manner int

const (
	atStart   manner = iota // its bans join the engine's, and are swept later
	returning               // it applies its bans before it serves
	emptied
)

func (e *Engine) openDevices() (err error) {
	if e.statelog, err = statelog.Open(e.opener.FS, e.env, e.options.Instance); err != nil {
		return err
	}

	if e.statelog.Lost {
		e.logger.Error("both copies of the statelog are damaged; the books start empty, so that no purge is undone")
	}

	e.operating.Lock()
	defer e.operating.Unlock()

	err = eachBook(e.books, func(device *bookDevice) error {
		device.uid.Store(uint64(e.statelog.Book(device.config.ID).UID))

		if err := e.startBook(device, atStart); err != nil {
			return e.doWithout(device, err)
		}

		return e.checkStores(device)
	})
	if err != nil {
		return err
	}

	e.started = true

	return e.fitIndex(e.governor.Target())
}

// doWithout leaves a book offline at the start, or says why that will not do.
func (e *Engine) doWithout(device *bookDevice, err error) error {
	required := device.config.Required
	for _, store := range device.stores {
		required = required || store.config.Required
	}

	device.reason.set(err)

	return e.tolerate(err, required)
}

func (e *Engine) tolerate(err error, required bool) error {
	switch {
	case mount.CodeOf(err) == mount.Busy:
		return err
	case required || e.env.RequireAllDevices:
		return fmt.Errorf("a required device is not available: %w", err)
	}

	e.logger.Error("a device stays offline", "reason", err)

	return nil
}

// keptOffline returns an error if the statelog keeps a device offline.
func (e *Engine) keptOffline(target mount.Target, bookID, storeID string) error {
	if reason := e.statelog.Book(bookID).Offline[storeID]; reason != "" {
		return fmt.Errorf("%s: %s %s is offline (%s); bring it back with `mse ctl online %[3]s`, or empty with `mse ctl reset %[3]s`",
			target.Path, target.Kind(), target.Name, reason)
	}

	return nil
}

// startBook recovers a book, and puts it into service once it has caught up.
func (e *Engine) startBook(device *bookDevice, how manner) error {
	config, target := device.config, mount.BookTarget(device.config)

	if err := e.keptOffline(target, config.ID, ""); how == atStart && err != nil {
		return err
	}

	image, err := e.opener.Book(config)
	if err != nil {
		return err
	}

	e.noteSize(target, image.Super.Size)

	known := e.statelog.Book(config.ID)
	if known.MustBeEmptied(config.Filename, &image.Super) && how != emptied {
		e.logger.Warn("the book missed invalidations that it cannot catch up with, and starts empty", "book", config.ID)
		how = emptied
	}

	if how == emptied {
		image.Empty()
	}

	// The superblock that empties the book also starts its term, so a crash leaves both or neither.
	image.Super.Term = max(image.Super.Term, known.InvalidatedIn) + 1

	opened, err := book.Open(image, book.Options{
		Config:   config,
		Eviction: e.env.Eviction,
		Unfolded: e.budget.unfolded,
		Sequence: &e.sequence,
		Counters: &device.counters,
		Logger:   e.logger,
	})
	if err != nil {
		return errors.Join(target.Problem(mount.Unreadable, err, ""), image.Device.Close())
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

	e.workers.Go(func() { e.watchBook(device, opened) })

	return nil
}

// noteSize warns only at the start: later, the file may be newer than the settings here.
func (e *Engine) noteSize(target mount.Target, actual int64) {
	if !e.started && target.Size != 0 && target.Size != actual {
		e.logger.Warn("the device keeps its size until `mse mkfs resize` is run", "device", target.Name,
			"size", conf.FormatSize(actual), "configured", conf.FormatSize(target.Size))
	}
}

// checkStores says why the start cannot do without a store that is offline.
func (e *Engine) checkStores(device *bookDevice) error {
	for _, store := range device.stores {
		if store.current.Load() == nil {
			if err := e.tolerate(store.reason.get(), store.config.Required); err != nil {
				return err
			}
		}
	}

	return nil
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
	service := &storeService{Store: store.New(opened.Device, shelf.Space, device.config, e.budget.transfers), device: device, book: owner}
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
