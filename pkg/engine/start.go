package engine

import (
	"fmt"

	"mse/pkg/engine/internal/mount"
)

// openDevices brings into service what it can, at the start.
func (e *Engine) openDevices() (err error) {
	if e.statelog, err = openStatelog(e.opener.FS, e.env, e.options.Instance, e.logger); err != nil {
		return err
	}

	e.backlogs = newBacklogs(e.statelog, e.books)

	err = eachBook(e.books, func(device *bookDevice) error {
		device.operating.Lock()
		defer device.operating.Unlock()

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

	return e.refitIndex()
}

// doWithout leaves a book offline at the start, or says why that will not do.
func (e *Engine) doWithout(device *bookDevice, err error) error {
	required := device.config.Required
	for _, store := range device.stores {
		required = required || store.config.Required
	}

	device.reason.set(err)

	return e.tolerate(err, required, device.config.ID, "")
}

// tolerate returns nil if the start may go on without a device that gave err.
func (e *Engine) tolerate(err error, required bool, bookID, storeID string) error {
	switch {
	case mount.CodeOf(err) == mount.Busy && e.statelog.Book(bookID).Offline[storeID] != hungAtStop:
		return err
	case required || e.env.RequireAllDevices:
		return fmt.Errorf("a required device is not available: %w", err)
	}

	e.logger.Error("a device stays offline", "reason", err)

	return nil
}

// checkStores says why the start cannot do without a store that is offline.
func (e *Engine) checkStores(device *bookDevice) error {
	for _, store := range device.stores {
		if store.current.Load() == nil {
			if err := e.tolerate(store.reason.get(), store.config.Required, device.config.ID, store.config.ID); err != nil {
				return err
			}
		}
	}

	return nil
}
