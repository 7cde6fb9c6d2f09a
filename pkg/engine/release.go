package engine

import (
	"errors"
	"slices"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/recent"
)

// The kernel may drop the locks of a killed process a moment after its end, so Reclaim waits
// for a busy device.
const (
	reclaimAttempts = 20
	reclaimPause    = 50 * time.Millisecond
)

// Release makes everything durable and lets go of the devices and the statelog, so that another
// process can open them. It gives back the memory of the indexes. A device that answers nothing
// for five seconds is given up. That is an error, but the other devices are released all the same.
//
// From then on nothing is stored, and purges and bans fail with ErrReleased. An open object keeps
// what it has in memory, and gives ErrDamaged for the rest. The objects that were only in memory
// are kept for Reclaim. The other process's purges do not reach them, so the caller must not serve them.
func (e *Engine) Release() error {
	e.admitter.flushBeforeStop(e.closed.Down())

	return e.supervisor.release()
}

// Released reports whether the engine is between Release and Reclaim.
func (e *Engine) Released() bool { return e.invalidator.released.Load() }

// Reclaim undoes Release, provided that no other process has stored or invalidated anything since.
// A book that cannot be opened stays offline, and the error names it.
func (e *Engine) Reclaim() error { return e.supervisor.reclaim() }

// ShedMemory gives back the memory cache of a released engine that will not be reclaimed. The
// engine then takes only what its open objects need.
func (e *Engine) ShedMemory() {
	e.memory.removeAll()
	e.budget.slab.Shrink(0)
	e.budget.governor.GiveBack()
}

func (s *supervisor) release() error {
	s.changing.Lock()
	defer s.changing.Unlock()

	if err := s.closed.Err(); err != nil || s.invalidator.released.Load() {
		return err
	}

	defer s.watchdog.Limit(stopTimeout)()

	s.invalidator.setReleased(true)

	// This also waits for the operator's commands that are in progress.
	_ = s.books.each((*bookDevice).stopCleaners)

	var opened []*book.Book

	for _, device := range s.books.all() {
		if current := device.current.Load(); current != nil {
			s.released, opened = append(s.released, device), append(opened, current)
		}
	}

	// As at Close, the second save writes only if a book fails as it stops.
	save := func() error { return s.invalidator.backlogs.save(s.statelog, true) }
	stop := func(device *bookDevice) error { return s.stopForNextProcess(device, ErrReleased) }
	err := errors.Join(save(), s.books.each(stop), save())

	s.statelog.Release()

	// An open object refers to its book, which would keep the whole index in memory.
	for _, closed := range opened {
		closed.Discard()
	}

	return err
}

func (s *supervisor) reclaim() error {
	s.changing.Lock()
	defer s.changing.Unlock()

	if err := s.closed.Err(); err != nil || !s.invalidator.released.Load() {
		return err
	}

	if err := s.statelog.Reclaim(); err != nil {
		s.logger.Warn("the statelog cannot be read again, and is written anew", "error", err)
	}

	defer s.watchdog.Limit(joinTimeout)()

	wanted := bookList{new(growing[*bookDevice])}
	wanted.add(s.released...)
	s.released = nil

	err := wanted.each(s.reclaimBook)

	s.invalidator.backlogs.reopen()
	s.invalidator.setReleased(false)

	return errors.Join(err, s.budget.refitIndex())
}

func (s *supervisor) reclaimBook(device *bookDevice) error {
	device.lifecycle.Lock()
	defer device.lifecycle.Unlock()

	if err := s.closed.Err(); err != nil {
		return err
	}

	s.awaitLocks(device.paths())

	err := s.startBook(device, openOnReturn)
	if err != nil {
		device.reason.set(err)
	}

	return err
}

// awaitLocks waits a little while another process has any of the devices.
func (s *supervisor) awaitLocks(paths []string) {
	inUse := func(path string) bool {
		busy, _ := s.watchdog.InUse(path) // opening the device reports the error

		return busy
	}

	for attempt := 0; attempt < reclaimAttempts && slices.ContainsFunc(paths, inUse); attempt++ {
		time.Sleep(reclaimPause)
	}
}

// setReleased waits for the invalidations and the inserts in progress. Later ones see the new state.
// It does not wait for the insert of a slice, which no invalidation concerns and a closed book refuses.
func (v *invalidator) setReleased(released bool) {
	v.rejoin.Lock()
	defer v.rejoin.Unlock()

	// Begin runs its function while no insert is in progress. The empty entry invalidates nothing.
	v.recent.End(v.recent.Begin(recent.Entry{}, func() { v.released.Store(released) }))
}

func (m *memoryCache) removeAll() {
	m.Visit(0, m.End(), func(id memory.ID) { m.Remove(id) })
}
