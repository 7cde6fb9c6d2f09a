package engine

import (
	"errors"
	"fmt"
	"time"

	"mse/internal/hint"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/watchdog"
)

var errByOperator = errors.New("taken offline by the operator")

// Offline takes a book or store out of service and closes it, until Online or
// Reset. The ID is a book's, "book.store", or a store's where that is unique.
//
// A device that hangs is given up after two seconds, and closed once it answers.
func (e *Engine) Offline(id string) error { return e.supervisor.offline(id) }

// Online brings a book or store back with its objects, except those that were invalidated
// meanwhile. It does nothing to a device that is in service, and fails if that device is
// stalled.
func (e *Engine) Online(id string) error { return e.supervisor.online(id) }

// Reset empties a book or store, and brings it online.
func (e *Engine) Reset(id string) error { return e.supervisor.reset(id) }

// operate runs onBook or onStore, whichever the ID names, under the book's lifecycle lock. The
// device is given up if it is silent for the timeout, even while operate still waits for the
// lock.
func (s *supervisor) operate(id string, timeout time.Duration, onBook func(*bookDevice) error, onStore func(*storeDevice) error) error {
	address, err := s.books.find(id)
	if err != nil {
		return err
	}

	device := s.books.all()[address.Book]
	paths, action := device.paths(), func() error { return onBook(device) }

	if address.Store != conf.WholeBook {
		store := device.stores[address.Store]
		paths, action = []string{store.config.Filename}, func() error { return onStore(store) }
	}

	defer s.watchdog.Limit(timeout, paths...)()

	device.lifecycle.Lock()
	defer device.lifecycle.Unlock()

	if err := s.closed.Err(); err != nil {
		return err
	}

	if s.invalidator.released.Load() {
		return ErrReleased
	}

	return action()
}

func (s *supervisor) offline(id string) error {
	return s.operate(id, leaveTimeout, func(device *bookDevice) error {
		return s.takeOffline(id, device.config.ID, "", device.stop)
	}, func(device *storeDevice) error {
		return s.takeOffline(id, device.book.config.ID, device.config.ID, device.stop)
	})
}

// takeOffline stops a device and records that in the statelog. The device is offline even
// after an error.
func (s *supervisor) takeOffline(id, bookID, storeID string, stop func(why error) error) error {
	stopped := stop(errByOperator)
	if errors.Is(stopped, watchdog.ErrGivenUp) {
		s.logger.Warn("the device is offline, but it hangs, and stays open until it answers", "device", id)

		stopped = nil
	} else if stopped != nil {
		stopped = fmt.Errorf("%s is offline, but was not closed cleanly: %w", id, stopped)
	}

	if err := s.statelog.SetOffline(bookID, storeID, errByOperator.Error()); err != nil {
		return errors.Join(stopped, fmt.Errorf("%s is offline, but a restart may bring it back: %w", id, err))
	}

	return stopped
}

// noteOnline clears a device's offline mark in the statelog, so that the next start opens it.
func (s *supervisor) noteOnline(name, bookID, storeID string) error {
	if err := s.statelog.SetOffline(bookID, storeID, ""); err != nil {
		return fmt.Errorf("%s is online, but may be offline again after a restart: %w", name, err)
	}

	return nil
}

func (s *supervisor) online(id string) error {
	if status, err := s.statusOf(id); err != nil {
		return err
	} else if status.Stalled {
		return fmt.Errorf("%s is online, but %w; it returns by itself if it answers within io_timeout", id, watchdog.ErrStalled)
	}

	return s.operate(id, joinTimeout, func(device *bookDevice) error { return s.reviveBook(device, openOnReturn) }, s.reviveStore)
}

func (s *supervisor) reset(id string) error {
	if status, err := s.statusOf(id); err != nil {
		return err
	} else if status.Stalled {
		return fmt.Errorf("%s was not emptied: %w", id, watchdog.ErrStalled)
	}

	return s.operate(id, joinTimeout, func(device *bookDevice) error {
		_ = device.stop(errByOperator) // nothing that it failed to save is wanted

		return s.reviveBook(device, openEmpty)
	}, func(device *storeDevice) error {
		if err := device.empty(); err != nil {
			return err
		}

		return s.reviveStore(device)
	})
}

// empty removes a store's objects, if its book is in service and knows it.
func (s *storeDevice) empty() error {
	owner := s.book.current.Load()
	if owner == nil {
		return nil
	}

	if err := owner.SyncUnlessStalled(); err != nil {
		return fmt.Errorf("store %s was not emptied: its book: %w", s.name(), err)
	}

	super := owner.Super()
	if index, listed := super.StoreIndex(s.config.ID); listed {
		return owner.EmptyStore(owner.Store(index))
	}

	return nil
}

func (s *supervisor) reviveBook(device *bookDevice, mode openMode) error {
	// A book that has just failed may not have been stopped by its watcher yet.
	if current := device.current.Load(); current != nil && current.Err() != nil {
		_ = device.stop(current.Err())
	}

	if device.current.Load() == nil {
		if err := s.startBook(device, mode); err != nil {
			device.reason.set(err)

			return err
		}

		if err := s.budget.refitIndex(); err != nil {
			return errors.Join(err, device.stop(err))
		}
	}

	return s.noteOnline(device.config.ID, device.config.ID, "")
}

func (s *supervisor) reviveStore(device *storeDevice) error {
	if current := device.current.Load(); current != nil && current.Err() != nil {
		_ = device.stop(current.Err())
	}

	if device.current.Load() == nil {
		owner := device.book.current.Load()
		if owner == nil {
			return hint.Errorf("store %s: %w; bring that back first with %s",
				device.name(), errBookOffline, hint.Command("ctl online "+device.book.config.ID))
		}

		// A pending commit may still discard the objects that the store failed to write before
		// it went offline. Finish that commit first, so that it cannot discard new objects
		// too.
		if err := owner.SyncUnlessStalled(); err != nil {
			return fmt.Errorf("store %s stays offline: its book: %w", device.name(), err)
		}

		service, err := s.attachStore(device, owner)
		if err != nil {
			device.reason.set(err)

			return err
		}

		s.serveStore(service)
	}

	return s.noteOnline(device.name(), device.book.config.ID, device.config.ID)
}
