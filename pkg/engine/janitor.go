package engine

import (
	"time"

	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// janitor frees the memory of objects that have expired or left their book, which would
// otherwise stay until they are evicted or looked up.
type janitor struct {
	memory   *memoryCache
	books    bookList
	clock    *clock.Clock
	counters *counters
}

// run removes expired ephemeral objects, and copies of objects that have gone.
func (j *janitor) run(done <-chan struct{}) {
	const (
		nodesPerSecond = 64 << 10
		maxLapSeconds  = 120
	)

	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	for hand := memory.ID(0); ; {
		select {
		case <-ticker.C:
		case <-done:
			return
		}

		end := j.memory.End()
		if hand >= end {
			hand = 0
		}

		expiry := j.clock.Expiry()
		stop := hand + min(end-hand, max(nodesPerSecond, end/maxLapSeconds))
		j.memory.Visit(hand, stop, func(id memory.ID) { j.tidyNode(id, expiry) })
		hand = stop
	}
}

func (j *janitor) tidyNode(id memory.ID, expiry clock.Expiry) {
	switch entry := j.memory.Entry(id); {
	case entry.Book == 0:
		if expiry.Passed(format.Seconds(entry.Deadline)) && j.memory.Remove(id) {
			j.counters.objects.Expired.Add(1)
		}
	case entry.Owner.Load() == 0:
		// A page of a body that is still being written.
	default:
		if _, live := j.books.locate(j.memory, id); !live {
			j.memory.Remove(id)
		}
	}
}
