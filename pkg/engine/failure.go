package engine

import (
	"errors"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
)

// How long a drive may stay silent during these operations, if io_timeout is longer.
const (
	leaveTimeout = 2 * time.Second // as a device goes offline
	joinTimeout  = 5 * time.Second // as the operator brings it online
	stopTimeout  = 5 * time.Second // as the engine closes
)

// hungAtStop is the statelog's reason for a device that was given up as the engine closed.
// It does not keep the device offline. It tells the next start that if the device is
// busy, the last process is still stuck on it.
const hungAtStop = "it did not answer at the last stop"

// awaitFailure waits until a book or store has failed or closed. It fails the book or store
// itself if the watchdog gives up on the device.
func awaitFailure(service, givenUp *signals.Breaker) {
	select {
	case <-service.Down():
	case <-givenUp.Down():
		_ = service.Trip(givenUp.Err())
	}
}

// watchBook takes a book out of service when it fails.
func (s *supervisor) watchBook(device *bookDevice, watched *book.Book) {
	s.watchers.Go(func() { s.watchUnsynced(device, watched) })

	awaitFailure(watched.Breaker, watched.GivenUp())

	device.lifecycle.Lock()
	defer device.lifecycle.Unlock()

	if device.current.Load() == watched {
		defer s.watchdog.Limit(leaveTimeout, device.paths()...)()

		_ = device.stop(watched.Err()) // it has failed already
		s.keepOffline(device.config.ID, "", watched.Err())
	}
}

func (s *supervisor) watchStore(watched *onlineStore) {
	device := watched.device

	awaitFailure(watched.Breaker, watched.GivenUp())

	device.book.lifecycle.Lock()
	defer device.book.lifecycle.Unlock()

	if device.current.Load() == watched {
		defer s.watchdog.Limit(leaveTimeout, device.config.Filename)()

		_ = device.stop(watched.Err()) // it has failed already
		s.keepOffline(device.book.config.ID, device.config.ID, watched.Err())
	}
}

// watchUnsynced runs for as long as a book is in service, and tells the invalidator when
// the book has answered again after a stall.
func (s *supervisor) watchUnsynced(device *bookDevice, owner *book.Book) {
	for device.unsynced.await(owner) {
		device.lifecycle.Lock()
		s.invalidator.confirmSynced(device, owner)
		device.lifecycle.Unlock()
	}
}

func (s *supervisor) keepOffline(bookID, storeID string, failure error) {
	s.logger.Error("a device failed and is offline; the rest keeps serving", "book", bookID, "store", storeID, "error", failure)

	if err := s.statelog.SetOffline(bookID, storeID, failure.Error()); err != nil {
		s.logger.Error("the statelog cannot record the failure, so the next start will try the device again", "error", err)
	}
}

// stopForNextProcess stops a book and its stores, and notes in the statelog which of them hung.
func (s *supervisor) stopForNextProcess(device *bookDevice, why error) error {
	device.lifecycle.Lock()
	defer device.lifecycle.Unlock()

	givenUp := map[string]*signals.Breaker{}
	if current := device.current.Load(); current != nil {
		givenUp[""] = current.GivenUp()
	}

	for _, store := range device.stores {
		if service := store.current.Load(); service != nil {
			givenUp[store.config.ID] = service.GivenUp()
		}
	}

	err := device.stop(why)

	for storeID, hung := range givenUp {
		if errors.Is(hung.Err(), watchdog.ErrGivenUp) {
			s.logger.Error("a device hung and was not closed cleanly; the process cannot end until the kernel lets go of it",
				"book", device.config.ID, "store", storeID)

			_ = s.statelog.SetOffline(device.config.ID, storeID, hungAtStop) // it is only a hint
		}
	}

	return err
}
