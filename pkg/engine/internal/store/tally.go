package store

import (
	"sync"

	"mse/internal/core"
	"mse/pkg/counter"
)

// readTally counts a store's reads by core, because the store's counters are not striped.
type readTally struct {
	reads, bytes counter.Striped

	mu                           sync.Mutex
	reportedReads, reportedBytes int64
}

func (t *readTally) add(bytes int64) {
	stripe := counter.Stripe(core.Hint())
	t.reads.Add(stripe, 1)
	t.bytes.Add(stripe, bytes)
}

// UpdateCounters adds the reads since its last call to the store's counters.
func (s *Store) UpdateCounters() {
	t := &s.tally

	t.mu.Lock()
	defer t.mu.Unlock()

	reads, bytes := t.reads.Load(), t.bytes.Load()
	s.Counters.Reads.Add(reads - t.reportedReads)
	s.Counters.BytesRead.Add(bytes - t.reportedBytes)
	t.reportedReads, t.reportedBytes = reads, bytes
}
