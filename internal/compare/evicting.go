//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mse/internal/load"
	"mse/pkg/conf"
)

const (
	// overfill is how many times the disk's size goes in before the measurement.
	overfill = 3

	// newShare is the share of the measured requests that are for objects requested only once.
	newShare = 0.25

	// Canaries are the first objects stored. One is requested at each interval, until a miss shows
	// that eviction has begun. nginx checks its size only every ten seconds.
	canaries       = 200
	canaryInterval = 100 * time.Millisecond
)

// evicting measures a server that has to drop an object for each new one. The popular objects take
// only half of the disk, so that a server which overshoots its size gains no hits by it.
func evicting(t *trial) (figures, error) {
	held := t.setup.DiskMiB * conf.MiB / t.row.size
	popular := t.population(measuredSeed, held/2)

	if err := cmp.Or(t.overfill(held), t.fill(popular)); err != nil {
		return figures{}, err
	}

	popular.Skew, popular.Scan = 0.9, newShare

	measured, err := t.warmUpAndObserve(load.Run{Source: load.Popular(popular, 0)}, 0)
	if err == nil && measured.MissRatio > 2*newShare {
		err = fmt.Errorf("%d of %d requests were misses, where most should be hits", measured.originRequests, measured.requests)
	}

	return measured, err
}

// overfill returns once the server has begun to evict: one of the first objects is gone.
func (t *trial) overfill(held int64) error {
	first := t.population(canarySeed, canaries)

	if err := cmp.Or(t.fill(first), t.fill(t.population(fillerSeed, overfill*held))); err != nil {
		return err
	}

	source := load.Each(first, 1)
	askedBefore, _ := t.origin.Served()

	for range canaries {
		if _, err := t.request(1, load.Run{Source: source, Requests: 1}); err != nil {
			return err
		}

		if asked, _ := t.origin.Served(); asked > askedBefore {
			return nil
		}

		time.Sleep(canaryInterval)
	}

	return errors.New("it holds more than its size, and evicts nothing")
}
