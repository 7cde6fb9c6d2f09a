package engine

import (
	"time"

	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// tidyMemory removes expired ephemeral objects, and copies of objects that have gone.
func (e *Engine) tidyMemory() {
	const (
		nodesPerSecond = 64 << 10
		maxLapSeconds  = 120
	)

	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	for hand := memory.ID(0); ; {
		select {
		case <-ticker.C:
		case <-e.closed.Down():
			return
		}

		end := e.memory.End()
		if hand >= end {
			hand = 0
		}

		expiry := e.clock.Expiry()
		stop := hand + min(end-hand, max(nodesPerSecond, end/maxLapSeconds))
		e.memory.Visit(hand, stop, func(id memory.ID) { e.tidyNode(id, expiry) })
		hand = stop
	}
}

func (e *Engine) tidyNode(id memory.ID, expiry clock.Expiry) {
	switch entry := e.memory.Entry(id); {
	case entry.Book == 0:
		if expiry.Passed(format.Seconds(entry.Deadline)) && e.memory.Remove(id) {
			e.counters.objects.Expired.Add(1)
		}
	case entry.Owner.Load() == 0:
		// A page of a body that is still being written.
	default:
		if _, live := e.homeOf(id); !live {
			e.memory.Remove(id)
		}
	}
}

// forgetCopies removes what memory has from a book that is out of service. Another
// may return in its place, in which the same references name other objects.
func (e *Engine) forgetCopies(device *bookDevice) {
	e.memory.Visit(0, e.memory.End(), func(id memory.ID) {
		if e.memory.Entry(id).Book == device.number {
			e.memory.Remove(id)
		}
	})
}
