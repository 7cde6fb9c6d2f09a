package engine

import (
	"errors"
	"fmt"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
)

var errNoStatelog = errors.New("the engine started with neither a book nor storage_statelog_path, so its first book takes a restart")

// AddBook takes up a book and its stores while the engine runs. The configuration must be valid
// together with the books that the engine has.
//
// A book that cannot be opened is added all the same, and stays offline until Online. Devices
// gives the reason. After an error nothing has been added.
func (e *Engine) AddBook(config conf.Book) error {
	s := e.supervisor

	s.changing.Lock()
	defer s.changing.Unlock()

	if err := s.checkAddition(config); err != nil {
		return fmt.Errorf("book %s: %w", config.ID, err)
	}

	device := newBookDevice(config, len(e.books.all()), s.watchdog, &e.counters.objects)

	linkStorageClasses(e.books.stores(), device.stores)
	e.migrator.noteClasses(device.stores)
	e.invalidator.enlist(device)
	e.categories.addStores(device.stores)

	if err := s.operate(config.ID, joinTimeout, s.startAdded, nil); err != nil {
		device.reason.set(err)
	}

	return nil
}

func (s *supervisor) checkAddition(config conf.Book) error {
	env := s.books.env()

	switch {
	case s.closed.Err() != nil:
		return ErrClosed
	case s.invalidator.released.Load():
		return ErrReleased
	case !s.statelog.HasFiles():
		return errNoStatelog
	case slices.ContainsFunc(env.Books, func(book conf.Book) bool { return book.ID == config.ID }):
		return errors.New("the engine already has a book with this ID")
	case s.budget.fixed:
		return nil
	}

	env.Books = append(env.Books, config)

	return checkDevices(s.budget.target(), deviceBytes(env))
}

// enlist adds an offline book to the statelog, the backlogs and the list of books. No invalidation
// is in progress meanwhile, so every later invalidation is recorded for the book.
func (v *invalidator) enlist(device *bookDevice) {
	v.rejoin.Lock()
	defer v.rejoin.Unlock()

	v.statelog.AddBook(device.config)
	v.backlogs.assign(device)
	device.uid.Store(uint64(v.statelog.Book(device.config.ID).UID))
	v.books.add(device)
}

// startAdded brings a new book into service, unless the statelog keeps it offline.
func (s *supervisor) startAdded(device *bookDevice) error {
	if err := s.keptOffline(mount.BookTarget(device.config), device.config.ID, ""); err != nil {
		return err
	}

	return s.reviveBook(device, openOnReturn)
}
