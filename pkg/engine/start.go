package engine

import (
	"errors"
	"fmt"

	"mse/pkg/engine/internal/mount"
)

// start brings into service the devices that are available.
func (s *supervisor) start() error {
	err := s.books.each(func(device *bookDevice) error {
		device.lifecycle.Lock()
		defer device.lifecycle.Unlock()

		device.uid.Store(uint64(s.statelog.Book(device.config.ID).UID))

		if err := s.startBook(device, openAtStart); err != nil {
			return s.doWithout(device, err)
		}

		return s.checkStores(device)
	})
	if err != nil {
		return err
	}

	s.started = true

	return s.budget.refitIndex()
}

// doWithout leaves a book offline at the start. It returns an error if the book is required.
func (s *supervisor) doWithout(device *bookDevice, err error) error {
	required := device.config.Required
	for _, store := range device.stores {
		required = required || store.config.Required
	}

	device.reason.set(err)

	return s.tolerate(err, required, device.config.ID, "")
}

// tolerate returns nil if the start may go on without a device that gave err.
func (s *supervisor) tolerate(err error, required bool, bookID, storeID string) error {
	switch {
	case mount.CodeOf(err) == mount.Busy && s.statelog.Book(bookID).Offline[storeID] != hungAtStop:
		return err
	case required || s.env.RequireAllDevices:
		return fmt.Errorf("a required device is not available: %w", err)
	}

	s.logger.Error("a device stays offline", "reason", err)

	return nil
}

// checkStores returns an error if a store is offline and the start cannot go on without it.
func (s *supervisor) checkStores(device *bookDevice) error {
	for _, store := range device.stores {
		if store.current.Load() == nil {
			if err := s.tolerate(store.reason.get(), store.config.Required, device.config.ID, store.config.ID); err != nil {
				return err
			}
		}
	}

	return nil
}

// stop takes all devices out of service, once the engine is marked as closed.
func (s *supervisor) stop() error {
	s.watchdog.Limit(stopTimeout)

	// The cleaners stop first, since they may be writing to another book's stores.
	_ = s.books.each((*bookDevice).stopCleaners)

	// Only the first Close may write the statelog, since the next process may own it
	// afterwards. The second save writes only if a book fails as it stops.
	save := func() error { return nil }
	if s.started {
		s.closing.Do(func() { save = func() error { return s.invalidator.backlogs.save(s.statelog, true) } })
	}

	stop := func(device *bookDevice) error { return s.stopForNextProcess(device, ErrClosed) }
	err := errors.Join(save(), s.books.each(stop), save())

	s.watchers.Wait()

	return err
}
