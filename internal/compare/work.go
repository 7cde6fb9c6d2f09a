//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mse/internal/load"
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
)

const (
	// settleTime lets a server finish storing what it has sent. mse promises one second.
	settleTime = time.Second

	warmUpTime = 200 * time.Millisecond

	// scatter is a prime above any number of objects, so that as a stride it visits each once.
	scatter = 2654435761

	// fillerBytes push the measured objects out of Traffic Server's write buffer.
	fillerBytes = 8 * conf.MiB

	ballastSize = 128 * conf.KiB

	leastPersisted = 0.99
	leastFromDisk  = 0.9

	// mostMissed allows for the few objects that collide in a hashed directory.
	mostMissed = 0.001
)

func (t *trial) population(seed uint64, objects int64) workload.Population {
	return workload.Population{Seed: seed, Objects: objects, Sizes: workload.Fixed(t.row.size)}
}

func (t *trial) fill(objects workload.Population) error {
	_, err := t.request(fillConnections, load.Run{Source: load.Each(objects, 1)})
	return err
}

// warmUpAndObserve runs the same load twice on the same connections, and measures the second.
func (t *trial) warmUpAndObserve(run load.Run, aftermath time.Duration) (figures, error) {
	connections := cmp.Or(t.row.connections, defaultConnections)

	client, err := t.connect(connections)
	if err != nil {
		return figures{}, err
	}
	defer client.Close()

	if _, err := t.observe(client, load.Run{Source: run.Source, Duration: warmUpTime, Requests: run.Requests / 8}, aftermath); err != nil {
		return figures{}, err
	}

	run.Rate, run.Duration = t.rate, t.duration

	return t.observe(client, run, aftermath)
}

func (f figures) allHits() error {
	if float64(f.originRequests) > mostMissed*float64(f.requests) {
		return fmt.Errorf("%d of %d hits went to the origin", f.originRequests, f.requests)
	}

	return nil
}

func memoryHits(t *trial) (figures, error) {
	objects := t.population(measuredSeed, t.row.objects)

	// Some caches take an object into memory only when it is read again.
	for range 3 {
		if err := t.fill(objects); err != nil {
			return figures{}, err
		}
	}

	measured, err := t.warmUpAndObserve(load.Run{Source: load.Popular(objects, 0)}, 0)

	return measured, cmp.Or(err, measured.allHits())
}

// diskHits reads each object once, in scattered order, with none of them in any memory.
func diskHits(t *trial) (figures, error) {
	count := int64(float64(t.row.objects) * t.duration.Seconds())
	objects := t.population(measuredSeed, min(max(count, 1), t.halfOfTheDisk()))

	if err := cmp.Or(t.makeCold(objects), t.useUpMemory()); err != nil {
		return figures{}, err
	}

	client, err := t.connect(defaultConnections)
	if err != nil {
		return figures{}, err
	}
	defer client.Close()

	measured, err := t.observe(client, load.Run{Source: load.Each(objects, scatter)}, 0)
	if err = cmp.Or(err, measured.allHits()); err == nil && float64(measured.diskRead) < leastFromDisk*float64(measured.bytes) {
		err = fmt.Errorf("it sent %d bytes but read only %d from a drive; is -dir on one?", measured.bytes, measured.diskRead)
	}

	return measured, err
}

func (t *trial) makeCold(objects workload.Population) error {
	filler := workload.Population{Seed: fillerSeed, Objects: fillerBytes / (64 * conf.KiB), Sizes: workload.Fixed(64 * conf.KiB)}

	if err := cmp.Or(t.fill(objects), t.fill(filler)); err != nil {
		return err
	}

	if t.product.keepsWrites {
		t.stop(syscall.SIGTERM)

		if err := t.start(); err != nil {
			return err
		}
	}

	return evict(t.setup.Folder)
}

// useUpMemory fills a server's memory, which is its steady state. Until then it pays the kernel
// for each new page, which in a virtual machine can be most of the cost.
func (t *trial) useUpMemory() error {
	if t.filling {
		return nil
	}

	objects := t.population(ballastSeed, t.setup.MemoryMiB*conf.MiB/ballastSize)
	objects.Sizes = workload.Fixed(ballastSize)

	// Some caches take an object into memory only when it is read again.
	if err := cmp.Or(t.fill(objects), t.fill(objects)); err != nil {
		return err
	}

	time.Sleep(settleTime)

	return nil
}

// halfOfTheDisk returns a number of objects that fits every server's disk without eviction.
func (t *trial) halfOfTheDisk() int64 {
	const bookHolds = 400_000

	return min(t.setup.DiskMiB*conf.MiB/2/t.row.size, bookHolds)
}

func misses(t *trial) (figures, error) {
	limit := t.halfOfTheDisk()
	askedBefore, _ := t.origin.Served()

	if err := t.useUpMemory(); err != nil {
		return figures{}, err
	}

	run := load.Run{Source: load.Each(t.population(measuredSeed, 2*limit), 1), Requests: limit}

	measured, err := t.warmUpAndObserve(run, settleTime)
	if err != nil {
		return measured, err
	}

	if measured.originRequests != measured.requests {
		return measured, fmt.Errorf("%d misses made %d requests to the origin", measured.requests, measured.originRequests)
	}

	if t.product.name != ours {
		return measured, nil
	}

	askedAfter, _ := t.origin.Served()

	return measured, t.checkPersisted(askedAfter - askedBefore)
}

// checkPersisted kills mse, and counts the objects that its book has.
func (t *trial) checkPersisted(fetched int64) error {
	t.stop(syscall.SIGKILL)

	configuration := filepath.Join(t.setup.Folder, "mse.toml")

	output, err := exec.Command(t.binary, "stat", "-q", "-c", configuration, "--value", "-f", "MSE4_STORE.book.store.g_objects").Output()
	if err != nil {
		return fmt.Errorf("mse stat: %w", err)
	}

	persisted, err := strconv.ParseInt(strings.TrimSpace(string(output)), 10, 64)
	if err == nil && float64(persisted) < leastPersisted*float64(fetched) {
		return fmt.Errorf("only %d of %d misses were persisted", persisted, fetched)
	}

	return err
}
