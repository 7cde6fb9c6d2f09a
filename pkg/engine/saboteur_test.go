package engine

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"time"

	"mse/pkg/aio"
	"mse/pkg/format"
)

// mishap is what goes wrong in one life of the engine, besides its end.
type mishap int

const (
	noMishap mishap = iota
	flippedBit
	misdirectedWrite
	failedTransfer
	failedSync
	badSector
)

// saboteur decides the fate of each operation on the simulated devices.
type saboteur struct {
	mu     sync.Mutex
	random *rand.Rand
	disk   *aio.Simulation

	// The process ends after fuse more writes and syncs: by a power cut, or killed.
	fuse  int
	kill  bool
	endAt time.Time
	exact bool // nothing shortens the fuse

	mishap mishap
	struck bool

	// spoiled says that a sector has been made unreadable in this life or an earlier one.
	spoiled bool

	// ignored names a place in the code whose syncs do nothing. Sites collects all such places.
	ignored   string
	sites     map[string]bool
	lastWrite map[string]int64
}

func (s *saboteur) arm(disk *aio.Simulation, fuse int, mishap mishap) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.disk, s.fuse, s.kill, s.endAt = disk, fuse, s.random.IntN(4) == 0, time.Time{}
	s.mishap, s.struck = mishap, false
	disk.Inject(s.decide)
}

func (s *saboteur) state() (ended time.Time, struck bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.endAt, s.struck
}

// end ends the process unless that has happened, and returns the machine that is left.
func (s *saboteur) end() (survivor *aio.Simulation, powerCut bool) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if s.endAt.IsZero() {
		s.endAt = time.Now()
	}

	if s.kill {
		return s.disk.Kill(), false
	}

	return s.disk.Crash(), true
}

func (s *saboteur) decide(operation aio.Operation) aio.Fault {
	s.mu.Lock()
	defer s.mu.Unlock()

	if operation.Kind != aio.KindRead && s.endAt.IsZero() {
		if s.fuse--; s.fuse == 0 {
			if s.endAt = time.Now(); !s.kill {
				return aio.Fault{Effect: aio.CutPower}
			}

			s.disk.Kill()
		}
	}

	if operation.Kind == aio.KindWrite {
		s.lastWrite[operation.Path] = operation.Offset
	}

	if operation.Kind == aio.KindSync && s.ignores(operation) {
		// A sync is missed most just after it.
		if s.fuse > 0 && !s.exact && s.random.IntN(4) == 0 {
			s.fuse = 1 + s.random.IntN(4)
		}

		return aio.Fault{Effect: aio.Skip}
	}

	if s.struck || s.random.IntN(20) > 0 {
		return aio.Fault{}
	}

	return s.strike(operation)
}

func (s *saboteur) strike(operation aio.Operation) aio.Fault {
	switch write := operation.Kind == aio.KindWrite; {
	case s.mishap == failedSync && operation.Kind == aio.KindSync,
		s.mishap == failedTransfer && (write || operation.Kind == aio.KindRead):
		s.struck = true

		return aio.Fault{Effect: aio.Fail}
	case s.mishap == misdirectedWrite && write:
		s.struck = true

		// Anywhere but on its own mirror, which would be two faults in one.
		start := format.QuickslotOffset(0)
		if operation.Length <= format.BlockSize && operation.Offset > start {
			start = 0
		}

		return aio.Fault{Effect: aio.Misdirect, Offset: start + format.BlockSize*s.random.Int64N(40)}
	case s.mishap == flippedBit && write:
		// Where the device was written last is where it is in use.
		s.struck = s.disk.FlipBit(operation.Path, max(operation.Offset-s.random.Int64N(2*format.BlockSize), 0), s.random.IntN(8)) == nil
	case s.mishap == badSector && s.sites == nil: // a repair's sync would join the sites, and no other life needs it
		s.struck = s.spoilSector(operation)
		s.spoiled = s.spoiled || s.struck
	}

	return aio.Fault{}
}

// spoilSector makes a sector unreadable that is about to be read, or that lies just
// before a write and so is probably in use.
func (s *saboteur) spoilSector(operation aio.Operation) bool {
	switch operation.Kind {
	case aio.KindRead:
		return s.disk.SpoilSector(operation.Path, operation.Offset+s.random.Int64N(max(operation.Length, 1))) == nil
	case aio.KindWrite:
		return s.disk.SpoilSector(operation.Path, max(operation.Offset-1-s.random.Int64N(2*format.BlockSize), 0)) == nil
	}

	return false
}

func (s *saboteur) ignores(operation aio.Operation) bool {
	if s.sites == nil && s.ignored == "" {
		return false
	}

	site := syncSite()
	if strings.HasSuffix(site, "WriteSuperblock") {
		site = fmt.Sprint(site, " at ", s.lastWrite[operation.Path])
	}

	if s.sites != nil {
		s.sites[site] = true
	}

	return site == s.ignored
}

// syncSite names the function that has called Sync, or Resize, which ends with one.
func syncSite() string {
	var callers [16]uintptr

	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers[:])])

	for inDevice := false; ; {
		frame, more := frames.Next()
		if strings.HasPrefix(frame.Function, "mse/pkg/aio.") {
			inDevice = true
		} else if inDevice || !more {
			return frame.Function[strings.LastIndex(frame.Function, "/")+1:]
		}
	}
}
