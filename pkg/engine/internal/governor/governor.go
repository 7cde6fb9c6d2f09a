// Package governor makes the whole process meet one memory target. It sets the limit of the
// memory cache and paces the garbage collector, and touches nothing else.
//
// It measures the resident size instead of counting allocations. Everything besides the memory
// cache's arena (indexes, connections, fetches, code) is overhead, and the arena gets the
// rest.
package governor

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/engine/internal/memory"
)

const (
	// minArena is kept even if the overhead alone exceeds the target.
	minArena = 2 << 20

	interval     = 40 * time.Millisecond
	idleInterval = 500 * time.Millisecond

	// With this much room left, the process cannot reach the target within one idle interval.
	safeDistance = 2 << 30

	// The remembered peak of overhead falls by 1/decayShare of its excess each interval. A
	// slow decay keeps the rise and fall of the heap from evicting again and again.
	decayShare = 64
)

// Governor sets the limit of a memory cache.
type Governor struct {
	cache *memory.Cache
	fixed bool

	target, arena atomic.Int64

	mu        sync.Mutex
	overhead  int64
	gcPercent int
}

// New makes a governor. A fixed one gives the whole target to the arena, and
// leaves the process alone.
func New(cache *memory.Cache, target int64, fixed bool) *Governor {
	g := &Governor{cache: cache, fixed: fixed}
	g.SetTarget(target)

	return g
}

// Target returns the bound on the process.
func (g *Governor) Target() int64 { return g.target.Load() }

// Arena returns what the memory cache may take at present.
func (g *Governor) Arena() int64 { return g.arena.Load() }

// SetTarget changes the bound, and returns once the cache is within it.
func (g *Governor) SetTarget(target int64) {
	lowered := g.target.Swap(target) > target

	if !g.fixed {
		g.paceCollector()

		if lowered {
			debug.FreeOSMemory()
		}
	}

	g.adjust()
}

// GiveBack returns to the system all memory that is not in use. The cache may grow again afterwards.
func (g *Governor) GiveBack() {
	g.mu.Lock()
	g.cache.SetLimit(minArena)
	g.mu.Unlock()

	g.adjust()
	g.cache.Trim()
	debug.FreeOSMemory()
}

// Run governs until stop is closed.
func (g *Governor) Run(stop <-chan struct{}) {
	lastChores := time.Now()

	// What recovery has left on the heap would stay until the next collection.
	if !g.fixed {
		defer time.AfterFunc(time.Second, debug.FreeOSMemory).Stop()
	}

	for wait := interval; ; {
		select {
		case <-time.After(wait):
		case <-stop:
			return
		}

		wait = interval
		if g.adjust() > safeDistance || g.fixed {
			wait = idleInterval
		}

		if time.Since(lastChores) >= time.Second {
			lastChores = time.Now()
			g.cache.Trim()
		}

		// A burst of clients can multiply the live heap within a second, and the garbage with it.
		if !g.fixed {
			g.paceCollector()
		}
	}
}

// adjust sets the limit, and returns how far the arena is below it.
func (g *Governor) adjust() int64 {
	g.mu.Lock()
	defer g.mu.Unlock()

	limit, footprint := g.target.Load(), g.cache.Footprint()

	if !g.fixed {
		now := Overhead(footprint)
		g.overhead = max(now, g.overhead-(g.overhead-now)/decayShare)
		limit = max(limit-headroom(limit)-g.overhead, minArena)
	}

	g.arena.Store(limit)
	g.cache.SetLimit(limit)

	return limit - footprint
}

// headroom is how far below the target the governor aims, to allow for growth between two
// measurements. A burst of requests adds a few megabytes to the heap, whatever the target.
func headroom(target int64) int64 {
	const burst, most = 4 << 20, 8 << 20

	return min(max(target/100, min(target/16, burst)), most)
}

// paceCollector gives garbage a fixed part of the target. The default lets it grow
// with the live heap, which is too much for a small target and too little for a
// large one. A GOGC in the environment is respected.
func (g *Governor) paceCollector() {
	const (
		leastHeap  = 4 << 20 // the runtime scales this by the percentage too
		minPercent = 20
		maxPercent = 1600
	)

	if os.Getenv("GOGC") != "" {
		return
	}

	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)

	target := g.target.Load()
	garbage := max(target/256, min(target/16, 12<<20))
	live := max(int64(samples[0].Value.Uint64()+samples[1].Value.Uint64()), leastHeap)
	percent := int(min(max(100*garbage/live, minPercent), maxPercent))

	g.mu.Lock()
	defer g.mu.Unlock()

	// Each change stops the world, so small ones are not made.
	if percent > g.gcPercent*5/4 || percent < g.gcPercent*4/5 {
		g.gcPercent = percent
		debug.SetGCPercent(percent)
	}
}
