package proxy

import (
	"cmp"
	"math"

	"golang.org/x/sys/unix"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/front"
)

// Connections take their memory from the cache's share of memory_target, so
// by default the target bounds their number too.
const (
	memoryOfProcess = 20 * conf.MiB
	memoryPerClient = 8 * conf.KiB
	memoryPerFetch  = 128 * conf.KiB
	maxFetches      = 16384

	// clientFileShare leaves the other descriptors to backends and devices.
	clientFileShare = 0.75
)

func clientLimits(settings conf.Serve, memoryTarget int64) front.Limits {
	files := unix.Rlimit{Cur: math.MaxInt32}

	// Without an answer there is no limit to respect.
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &files)

	affordable := min(float64((memoryTarget-memoryOfProcess)/memoryPerClient), float64(files.Cur)*clientFileShare)

	return front.Limits{
		MaxHeaderSize:  int(settings.MaxHeaderSize),
		MaxConnections: cmp.Or(settings.MaxConnections, int(affordable)),
		HeaderTimeout:  settings.HeaderTimeout,
		IdleTimeout:    settings.IdleTimeout,
		StallTimeout:   settings.StallTimeout,
	}
}

func backendLimit(memoryTarget int64) int {
	return int(min(memoryTarget/memoryPerFetch, maxFetches))
}
