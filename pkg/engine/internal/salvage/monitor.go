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

// NewMonitor returns a monitor that adds to a counter. The logger names the device.
func NewMonitor(errors *counter.Counter, logger *slog.Logger) *Monitor {
	return &Monitor{errors: errors, logger: logger}
}

// Recall counts and logs the places that were met while the device was being opened.
// They do not count against the device, or it could never return to service.
func (m *Monitor) Recall(places Places) {
	for _, place := range places {
		m.errors.Add(1)
		m.log(place)
	}
}

// note records one failed read, and the places that are to blame if they are known.
// It returns ErrFailing once there are too many areas. A nil monitor allows any number.
func (m *Monitor) note(cause error, places ...Place) error {
	if m == nil {
		return nil
	}

	m.errors.Add(1)

	if len(places) == 0 {
		m.logger.Warn("a read failed; check the drive", "error", cause)
	}

	m.mu.Lock()
	defer m.mu.Unlock()

	now := time.Now()
	m.areas = slices.DeleteFunc(m.areas, func(old area) bool { return now.Sub(old.lastFailed) > areaLifetime })

	for _, place := range places {
		if isNew := m.join(place, now); isNew {
			m.log(place)
		}

		if len(m.areas) >= maxAreas {
			return fmt.Errorf("%w: reads have failed in %d separate areas within %v: %w", ErrFailing, maxAreas, areaLifetime, cause)
		}
	}

	return nil
}

// join makes one area of a place and the areas near it. It reports whether there were none.
func (m *Monitor) join(place Place, now time.Time) (isNew bool) {
	joined := area{start: place.Offset, end: place.End(), lastFailed: now}

	var others []area

	for _, old := range m.areas {
		if old.start-place.End() > areaGap || place.Offset-old.end > areaGap {
			others = append(others, old)
		} else {
			joined.start, joined.end = min(joined.start, old.start), max(joined.end, old.end)
		}
	}

	isNew = len(others) == len(m.areas)
	m.areas = append(others, joined)

	return isNew
}

func (m *Monitor) log(place Place) {
	m.logger.Warn("a read failed; check the drive", "offset", place.Offset, "length", place.Length, "error", place.Cause)
}
