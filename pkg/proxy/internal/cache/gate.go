package cache

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

const (
	// Fills that run at full speed may hold this part of the memory target.
	gateShare = 16

	// What a fill holds besides its body, and at most in all.
	leastFillMemory = 16 * conf.KiB
	mostFillMemory  = 256 * conf.KiB

	// A fill that takes longer waits for its origin, and must not hold up the others.
	gateLease = 250 * time.Millisecond
)

// gate keeps a burst of misses from taking buffers faster than the stores give
// them back. The bodies that wait for it stay in the kernel's socket buffers.
type gate struct {
	memory *semaphore.Weighted
}

func newGate(memoryTarget int64) gate {
	return gate{semaphore.NewWeighted(max(memoryTarget/gateShare, mostFillMemory))}
}

// enter waits until a body of that size may be filled, and returns what ends its turn.
func (g gate) enter(size int64) (leave func()) {
	weight := int64(mostFillMemory)
	if size != message.UnknownLength {
		weight = min(size, mostFillMemory-leastFillMemory) + leastFillMemory
	}

	// It fails only with its context. The leases bound the wait.
	_ = g.memory.Acquire(context.Background(), weight)

	lease := time.AfterFunc(gateLease, func() { g.memory.Release(weight) })

	return func() {
		if lease.Stop() {
			g.memory.Release(weight)
		}
	}
}
