package engine

import (
	"errors"
	"fmt"

	"mse/pkg/conf"
)

var errByOperator = errors.New("taken offline by the operator")

// DeviceStatus is the state of one book or store.
type DeviceStatus struct {
	ID     string `json:"id"`
	Kind   string `json:"kind"` // "book" or "store"
	Path   string `json:"path"`
	Online bool   `json:"online"`
	Reason string `json:"reason,omitempty"` // why it is offline
	AIO    string `json:"aio,omitempty"`    // the engine in use
}

// Devices lists each book, followed by its stores.
func (e *Engine) Devices() []DeviceStatus {
	var devices []DeviceStatus

	for _, device := range e.books {
		status := DeviceStatus{ID: device.config.ID, Kind: "book", Path: device.config.Filename, Reason: device.reason.get().Error()}
		if current := device.current.Load(); current != nil {
			status.Online, status.Reason, status.AIO = true, "", string(current.Info().Engine)
		}

		devices = append(devices, status)

		for _, store := range device.stores {
			status := DeviceStatus{ID: store.name(), Kind: "store", Path: store.config.Filename, Reason: store.reason.get().Error()}
			if current := store.current.Load(); current != nil {
				status.Online, status.Reason, status.AIO = true, "", string(current.Info().Engine)
			}

			devices = append(devices, status)
		}
	}

	return devices
}

// Fingerprint returns the XOR of the books' UIDs. One that is offline still counts.
func (e *Engine) Fingerprint() uint64 {
	var fingerprint uint64
	for _, device := range e.books {
		fingerprint ^= device.uid.Load()
	}

	return fingerprint
}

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
		if owner := device.book.current.Load(); owner != nil {
			super := owner.Super()
			if index, listed := super.StoreIndex(device.config.ID); listed {
				if err := owner.EmptyShelf(owner.Shelf(index)); err != nil {
					return err
				}
			}
		}

		return e.reviveStore(device)
	})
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
