package cache

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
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

	leastLaneMemory = 4 * mostFillMemory
	maxGateLanes    = 16

	// A body up to this size has come in with its head, so waiting would save nothing.
	ungatedSize = 8 * conf.KiB

	// A fill that waits for its origin or its client must not hold up the others,
	// so a lease is renewed only for one that is busy in the engine.
	gateLease     = 10 * time.Millisecond
	maxGateLeases = 25
)

// gate keeps a burst of misses from taking buffers faster than the stores give
// them back. The bodies that wait for it stay in the kernel's socket buffers.
//
// Its memory is divided among lanes, so that fills do not all take one lock.
type gate struct {
	lanes []*semaphore.Weighted
}

func newGate(memoryTarget int64) (g gate) {
	memory := max(memoryTarget/gateShare, mostFillMemory)
	lanes := min(max(memory/leastLaneMemory, 1), maxGateLanes)

	for range lanes {
		g.lanes = append(g.lanes, semaphore.NewWeighted(memory/lanes))
	}

	return g
}

// turn is a fill's share of the gate.
type turn struct {
	lane   *semaphore.Weighted
	weight int64
	lease  *time.Timer // the first; nil for a fill that has no share

	outside atomic.Bool // the fill is not in the engine
	ended   atomic.Bool
}

// enter waits until a body of that size may be filled.
func (g gate) enter(size int64) *turn {
	t := &turn{lane: g.lanes[rand.IntN(len(g.lanes))], weight: mostFillMemory}

	if size != message.UnknownLength {
		if size <= ungatedSize {
			return t
		}

		t.weight = min(size, mostFillMemory-leastFillMemory) + leastFillMemory
	}

	// It fails only with its context. The leases bound the wait.
	_ = t.lane.Acquire(context.Background(), t.weight)

	t.lease = t.grantLease(1)

	return t
}

func (t *turn) grantLease(number int) *time.Timer {
	return time.AfterFunc(gateLease, func() {
		if t.outside.Load() || t.ended.Load() || number == maxGateLeases {
			t.end()
		} else {
			t.grantLease(number + 1)
		}
	})
}

func (t *turn) leave() {
	if t.lease != nil {
		t.lease.Stop()
		t.end()
	}
}

func (t *turn) end() {
	if !t.ended.Swap(true) {
		t.lane.Release(t.weight)
	}
}
