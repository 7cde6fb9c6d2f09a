package proxy

import (
	"cmp"
	"math"

	"golang.org/x/sys/unix"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/front"
)

// Connections take their memory out of memory_target, so by default the target also bounds their number.
const (
	memoryOfProcess = 20 * conf.MiB
	memoryPerClient = 8 * conf.KiB
	memoryPerFetch  = 128 * conf.KiB
	maxFetches      = 16384

	// Connections and requests may claim this percentage of the target beyond
	// memoryOfProcess. The rest is for their garbage, for fills and for the memory cache.
	budgetShare = 75

	// A quarter of the descriptors, up to this many, is left to devices, idle
	// backend connections and clients that are being refused.
	maxSpareFiles = 1024

	filesPerClient = 2 // the client's socket, and a socket to a backend
)

// newBudget returns a budget whose size follows the memory target, which may change while the server runs.
func newBudget(memoryTarget func() int64) *budget.Budget {
	return budget.New(func() int64 { return (memoryTarget() - memoryOfProcess) / 100 * budgetShare })
}

// clientsWithinFiles returns how many clients can each have a miss within the limit on open files.
func clientsWithinFiles() int64 {
	limit := unix.Rlimit{Cur: math.MaxInt32}

	// If the call fails, assume that there is no limit.
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)

	files := int64(min(limit.Cur, math.MaxInt32))

	return (files - min(files/4, maxSpareFiles)) / filesPerClient
}

func clientLimits(settings conf.Serve, memoryTarget int64, memory *budget.Budget) front.Limits {
	affordable := min((memoryTarget-memoryOfProcess)/memoryPerClient, clientsWithinFiles())

	return front.Limits{
		MaxHeaderSize:  int(settings.MaxHeaderSize),
		MaxConnections: cmp.Or(settings.MaxConnections, int(affordable)),
		HeaderTimeout:  settings.HeaderTimeout,
		IdleTimeout:    settings.IdleTimeout,
		StallTimeout:   settings.StallTimeout,
		Memory:         memory,
	}
}

// backendLimit returns a backend's default max_connections. The limit on clients does not bound the
// descriptors of fetches, because one HTTP/2 client can cause many fetches.
func backendLimit(memoryTarget int64) int {
	return int(min(memoryTarget/memoryPerFetch, maxFetches, clientsWithinFiles()))
}
