package salvage

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"mse/pkg/counter"
)

// A device is failing once reads have failed in maxAreas separate areas within
// areaLifetime. Failures that lie within areaGap of each other are one area, so that
// a scratch counts once, however many objects and requests run into it.
const (
	maxAreas     = 32
	areaLifetime = 10 * time.Minute
	areaGap      = 256 << 10
)

// Monitor counts and logs the failed reads of a device in service, and decides when
// there have been too many.
type Monitor struct {
	errors *counter.Counter
	logger *slog.Logger

	mu    sync.Mutex
	areas []area
}

type area struct {
	start, end int64
	lastFailed time.Time
}

// NewMonitor returns a monitor that counts failed reads in errors. The logger must already
// carry the device's name.
func NewMonitor(errors *counter.Counter, logger *slog.Logger) *Monitor {
	return &Monitor{errors: errors, logger: logger}
}

// Recall counts and logs the bad ranges that were found while the device was being opened.
// They do not count towards ErrFailing, or a device with many old bad sectors could never
// return to service.
func (m *Monitor) Recall(ranges BadRanges) {
	for _, bad := range ranges {
		m.errors.Add(1)
		m.log(bad)
	}
}

// note records one failed read, with the bad ranges that caused it if they are known. It
// returns ErrFailing once there are too many areas. A nil monitor allows any number.
func (m *Monitor) note(cause error, ranges ...BadRange) error {
	if m == nil {
		return nil
	}

	m.errors.Add(1)

	if len(ranges) == 0 {
		m.logger.Warn("a read failed; check the drive", "error", cause)
	}

	m.mu.Lock()
	defer m.mu.Unlock()

	now := time.Now()
	m.areas = slices.DeleteFunc(m.areas, func(old area) bool { return now.Sub(old.lastFailed) > areaLifetime })

	for _, bad := range ranges {
		if isNew := m.join(bad, now); isNew {
			m.log(bad)
		}

		if len(m.areas) >= maxAreas {
			return fmt.Errorf("%w: reads have failed in %d separate areas within %v: %w", ErrFailing, maxAreas, areaLifetime, cause)
		}
	}

	return nil
}

// join merges a bad range and the areas near it into one area. It reports whether that area is
// new.
func (m *Monitor) join(bad BadRange, now time.Time) (isNew bool) {
	joined := area{start: bad.Offset, end: bad.End(), lastFailed: now}

	var others []area

	for _, old := range m.areas {
		if old.start-bad.End() > areaGap || bad.Offset-old.end > areaGap {
			others = append(others, old)
		} else {
			joined.start, joined.end = min(joined.start, old.start), max(joined.end, old.end)
		}
	}

	isNew = len(others) == len(m.areas)
	m.areas = append(others, joined)

	return isNew
}

func (m *Monitor) log(bad BadRange) {
	m.logger.Warn("a read failed; check the drive", "offset", bad.Offset, "length", bad.Length, "error", bad.Cause)
}
