//go:build linux

package main

import (
	"cmp"
	"fmt"
	"syscall"
	"time"

	"mse/internal/workload"
	"mse/pkg/conf"
)

const (
	warmUpTime = 300 * time.Millisecond

	// connectTime is added to the warm-up for each connection.
	connectTime = 300 * time.Microsecond

	// fillerBytes push the measured objects out of Traffic Server's write buffer.
	fillerBytes = 8 * conf.MiB

	leastFromDisk = 0.9

	// mostMissed allows for the few objects that collide in a hashed directory.
	mostMissed = 0.001
)

func (f figures) allHits() error {
	if float64(f.originRequests) > mostMissed*float64(f.requests) {
		return fmt.Errorf("%d of %d hits went to the origin", f.originRequests, f.requests)
	}

	return nil
}

// makeHot puts objects in the server's memory. Some caches take an object there only when it is read again.
func (t *trial) makeHot(objects workload.Population) error {
	return cmp.Or(t.fill(objects), t.fill(objects), t.fill(objects))
}

// wrkHits measures memory hits with wrk. Its warm-up compares every body, and the measurement counts bytes.
func wrkHits(t *trial) (figures, error) {
	objects := t.population(measuredSeed, cmp.Or(t.row.objects, 1))

	client, err := t.prepareWrk(objects)
	if err = cmp.Or(err, t.makeHot(objects)); err != nil {
		return figures{}, err
	}

	if _, err := client.run(wrkVerify, warmUpTime); err != nil {
		return figures{}, err
	}

	measured, err := t.observe(func() (served, error) { return client.run(wrkMeasure, t.duration) })

	return measured, cmp.Or(err, measured.allHits(), t.fill(objects))
}

// h2loadHits measures memory hits with h2load. net/http compares bodies before and after, in the same protocol.
func h2loadHits(t *trial) (figures, error) {
	const checksPerStream = 4

	objects := t.population(measuredSeed, 1)
	check := once(objects.Object(0))
	check.count = int64(checksPerStream * defaultConnections * t.row.protocol.streams())

	if err := cmp.Or(t.makeHot(objects), t.request(check)); err != nil {
		return figures{}, err
	}

	connections := cmp.Or(t.row.connections, defaultConnections)

	measured, err := t.saturate(objects, connections, warmUpTime+time.Duration(connections)*connectTime)

	return measured, cmp.Or(err, measured.allHits(), t.request(check))
}

// diskHits reads each object once, in scattered order, with none of them in any memory.
func diskHits(t *trial) (figures, error) {
	objects := t.population(measuredSeed, t.distinctObjects())

	if err := cmp.Or(t.makeCold(objects), t.useUpMemory()); err != nil {
		return figures{}, err
	}

	measured, err := t.observeRequests(scattered(objects), 0)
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
