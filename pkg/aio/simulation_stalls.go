package aio

import (
	"slices"
	"sync"
)

// stall holds up some operations of a simulation.
type stall struct {
	matches func(Operation) bool
	over    chan struct{}
	resume  func()
}

// Stall makes the operations that match hang, as on a frozen drive, until resume is
// called or the simulation ends. They take effect only then, with whatever their buffers
// hold by that time. Besides the operations that Inject sees, it can hold up Open, Close,
// Space and ReadFile.
func (s *Simulation) Stall(matches func(Operation) bool) (resume func()) {
	added := &stall{matches: matches, over: make(chan struct{})}
	added.resume = sync.OnceFunc(func() { close(added.over) })

	s.mutex.Lock()
	defer s.mutex.Unlock()

	// Callers of hang keep the old list, so it is copied and never changed.
	s.stalls = append(slices.Clip(s.stalls), added)

	return added.resume
}

// hang waits for the end of every stall that matches an operation.
func (s *Simulation) hang(operation Operation) {
	s.mutex.Lock()
	stalls := s.stalls
	s.mutex.Unlock()

	for _, stall := range stalls {
		if !s.dead.Load() && stall.matches(operation) {
			<-stall.over
		}
	}
}
