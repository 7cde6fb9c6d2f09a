package aio

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
)

const defaultFreeSpace = 1 << 50

// Simulation is an [FS] in memory that loses power, fails and hangs on request.
//
// It has no goroutines and no clock, so it suits testing/synctest. Files are
// sparse, folders are implied, and the same seed and calls give the same result.
type Simulation struct {
	dead atomic.Bool

	mutex     sync.Mutex
	random    *rand.Rand
	files     map[string]*medium
	free      int64
	alignment int
	inject    func(Operation) Fault
	stalls    []*stall
	survivor  *Simulation
}

// NewSimulation returns an empty file system with ample room, whose devices
// need an alignment of [BlockSize].
func NewSimulation(seed uint64) *Simulation {
	return &Simulation{
		random:    rand.New(rand.NewPCG(seed, seed)),
		files:     map[string]*medium{},
		free:      defaultFreeSpace,
		alignment: BlockSize,
	}
}

// Inject sets a function that decides the fault of each single request, sync, resize, rename,
// remove and ReplaceFile. It runs in the caller's goroutine with no lock held, so it may
// block, and may run in several goroutines at once. Nil stops the faults.
func (s *Simulation) Inject(decide func(Operation) Fault) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.inject = decide
}

// SetFreeSpace sets the room that is left now. Files that grow or shrink change it.
func (s *Simulation) SetFreeSpace(bytes int64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.free = bytes
}

// SetAlignment sets [Info.Alignment] for the devices that are opened from now on.
func (s *Simulation) SetAlignment(bytes int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.alignment = bytes
}

// Crash cuts the power and returns the file system as it is after the reboot. Synced data is
// intact, and every other sector has any one of its versions since its last sync. The result
// has no locks and no injected faults. A second call returns the same result.
func (s *Simulation) Crash() *Simulation {
	return s.end(true)
}

// Kill is like Crash, but models SIGKILL: all writes stay visible, and a later Crash can still
// lose the unsynced ones. If a fault has already cut the power, Kill equals Crash.
func (s *Simulation) Kill() *Simulation {
	return s.end(false)
}

func (s *Simulation) end(powerLost bool) *Simulation {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if s.survivor != nil {
		return s.survivor
	}

	powerLost = s.dead.Swap(true) || powerLost

	for _, stall := range s.stalls {
		stall.resume()
	}

	// Nothing can reach the files through s any more, so they need not be copied.
	s.survivor = NewSimulation(s.random.Uint64())
	s.survivor.free, s.survivor.alignment = s.free, s.alignment
	s.survivor.files, s.files = s.files, nil

	for _, path := range slices.Sorted(maps.Keys(s.survivor.files)) {
		file := s.survivor.files[path]
		file.locked = false

		if powerLost {
			file.loseUnsynced(s.random)
		}
	}

	return s.survivor
}

// locked runs an action under the lock, if there is power.
func (s *Simulation) locked(action func() error) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if s.dead.Load() {
		return ErrPowerCut
	}

	return action()
}

// decide asks what goes wrong with an operation.
func (s *Simulation) decide(operation Operation) Fault {
	s.hang(operation)

	s.mutex.Lock()
	inject := s.inject
	s.mutex.Unlock()

	if inject == nil || s.dead.Load() {
		return Fault{}
	}

	return inject(operation)
}

// runWithFault runs an action under the lock, unless the fault prevents it.
func (s *Simulation) runWithFault(fault Fault, action func() error) error {
	return s.locked(func() error {
		switch fault.Effect {
		case Fail:
			return syscall.EIO
		case Skip:
			return nil
		case CutPower:
			s.dead.Store(true)

			if s.random.IntN(2) == 0 {
				_ = action() // the caller gets ErrPowerCut whatever the result
			}

			return ErrPowerCut
		default:
			return action()
		}
	})
}
