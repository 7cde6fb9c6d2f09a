package engine

import (
	"errors"
	"fmt"

	"mse/pkg/conf"
)

var errByOperator = errors.New("taken offline by the operator")

// operate runs one of two actions on the book or store with that ID.
func (e *Engine) operate(id string, onBook func(*bookDevice) error, onStore func(*storeDevice) error) error {
	address, err := e.env.FindDevice(id)
	if err != nil {
		return err
	}

	e.operating.Lock()
	defer e.operating.Unlock()

	if err := e.closed.Err(); err != nil {
		return err
	}

	if address.Store == conf.WholeBook {
		return onBook(e.books[address.Book])
	}

	return onStore(e.books[address.Book].stores[address.Store])
}

// Offline takes a book or store out of service and closes it, until Online or
// Reset. The ID is a book's, "book.store", or a store's where that is unique.
func (e *Engine) Offline(id string) error {
	return e.operate(id, func(device *bookDevice) error {
		return errors.Join(e.statelog.SetOffline(device.config.ID, "", errByOperator.Error()), device.stop(errByOperator))
	}, func(device *storeDevice) error {
		return errors.Join(e.statelog.SetOffline(device.book.config.ID, device.config.ID, errByOperator.Error()), device.stop(errByOperator))
	})
}

// Online brings a book or store back with its objects, less those invalidated meanwhile.
func (e *Engine) Online(id string) error {
	return e.operate(id, func(device *bookDevice) error { return e.reviveBook(device, returning) }, e.reviveStore)
}

// Reset empties a book or store, and brings it online.
func (e *Engine) Reset(id string) error {
	return e.operate(id, func(device *bookDevice) error {
		_ = device.stop(errByOperator) // nothing that it failed to save is wanted

		return e.reviveBook(device, emptied)
	}, func(device *storeDevice) error {
		if err := device.empty(); err != nil {
			return err
		}

		return e.reviveStore(device)
	})
}

// empty removes a store's objects, if its book is in service and knows it.
func (s *storeDevice) empty() error {
	owner := s.book.current.Load()
	if owner == nil {
		return nil
	}

	super := owner.Super()
	if index, listed := super.StoreIndex(s.config.ID); listed {
		return owner.EmptyShelf(owner.Shelf(index))
	}

	return nil
}

func (e *Engine) reviveBook(device *bookDevice, how manner) error {
	// Its watcher may not have got to a book that has just failed.
	if current := device.current.Load(); current != nil && current.Err() != nil {
		_ = device.stop(current.Err())
	}

	if device.current.Load() == nil {
		if err := e.startBook(device, how); err != nil {
			device.reason.set(err)

			return err
		}

		if err := e.fitIndex(e.governor.Target()); err != nil {
			return errors.Join(err, device.stop(err))
		}
	}

	return e.statelog.SetOffline(device.config.ID, "", "")
}

func (e *Engine) reviveStore(device *storeDevice) error {
	if current := device.current.Load(); current != nil && current.Err() != nil {
		_ = device.stop(current.Err())
	}

	if device.current.Load() == nil {
		owner := device.book.current.Load()
		if owner == nil {
			return fmt.Errorf("store %s: %w; bring that back first with `mse ctl online %s`", device.name(), errBookOffline, device.book.config.ID)
		}

		service, err := e.attachStore(device, owner)
		if err != nil {
			device.reason.set(err)

			return err
		}

		e.serveStore(service)
	}

	return e.statelog.SetOffline(device.book.config.ID, device.config.ID, "")
}
