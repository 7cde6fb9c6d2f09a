//go:build linux

package main

import (
	"cmp"
	"time"

	"mse/internal/workload"
	"mse/pkg/conf"
)

// Each seed gives objects of its own.
const (
	probeSeed = iota
	measuredSeed
	fillerSeed
	ballastSeed
	canarySeed
	popularSeed
)

// population returns objects of the row's size.
func (t *trial) population(seed uint64, objects int64) workload.Population {
	return workload.Population{Seed: seed, Objects: objects, Sizes: workload.Fixed(t.row.size)}
}

// distinctObjects returns how many objects a row requests if it requests each only once. Every server
// gets the same number, which fits its disk without eviction.
func (t *trial) distinctObjects() int64 {
	const bookHolds = 400_000

	wanted := int64(float64(t.row.objects) * t.duration.Seconds())

	return min(max(wanted, 1), t.setup.DiskMiB*conf.MiB/2/t.row.size, bookHolds)
}

// fill requests each object once, and verifies it.
func (t *trial) fill(objects workload.Population) error {
	return t.request(inOrder(objects))
}

// useUpMemory fills a server's memory, which is its steady state, unless the row is to start empty.
// Until then a server pays the kernel for each new page, which in a virtual machine can be most of the cost.
func (t *trial) useUpMemory() error {
	const ballastSize = 128 * conf.KiB

	if t.row.empty || t.filling {
		return nil
	}

	objects := workload.Population{Seed: ballastSeed, Objects: t.setup.MemoryMiB * conf.MiB / ballastSize, Sizes: workload.Fixed(ballastSize)}

	// Some caches take an object into memory only when it is read again.
	if err := cmp.Or(t.fill(objects), t.fill(objects)); err != nil {
		return err
	}

	time.Sleep(settleTime)

	return nil
}
