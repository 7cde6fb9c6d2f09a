//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"mse/internal/measure"
	"mse/internal/workload"
	"mse/pkg/conf"
)

const (
	// While a store evicts, one client times hits on a few objects. Another client keeps the store busy
	// at the same rate: half of its requests are for new objects, and the others for popular ones.
	evictingRate = 4000
	timedObjects = 8
	newShare     = 0.5
	popularSkew  = 0.9

	// overfill is how many times the disk's size goes in before the measurement.
	overfill = 3

	// Canaries are the first objects stored. One is requested at each interval, until a miss shows
	// that eviction has begun.
	canaries       = 200
	canaryInterval = 100 * time.Millisecond

	// leastRateShare is how much of a fixed rate a client must reach.
	leastRateShare = 0.9

	// mostLeftOut is the share of the timed requests that may be left out as possible misses.
	mostLeftOut = 0.05
)

// pacedHits times memory hits at the trial's rate. Without a rate, it finds the server's top rate.
func pacedHits(t *trial) (figures, error) {
	if t.rate == 0 {
		return wrkHits(t)
	}

	objects := t.population(measuredSeed, 1)
	if err := t.makeHot(objects); err != nil {
		return figures{}, err
	}

	t.site.watched.reset(objects)

	log, err := t.pace(t.ctx, objects, t.rate, warmUpTime+t.duration)
	if err != nil {
		return figures{}, err
	}

	measured, err := timeHits(log, t.site.watched.times(), t.rate)

	return measured, cmp.Or(err, t.fill(objects))
}

// evicting times hits while the server has to drop an object for each new one. The popular objects
// take only half of the disk, so that a server which overshoots its size gains no hits by it.
func evicting(t *trial) (figures, error) {
	rate := cmp.Or(t.fixedRate, evictingRate)
	held := t.setup.DiskMiB * conf.MiB / t.row.size
	popular, timed := t.population(popularSeed, held/2), t.population(measuredSeed, timedObjects)

	if err := cmp.Or(t.overfill(held), t.fill(popular), t.makeHot(timed)); err != nil {
		return figures{}, err
	}

	t.site.watched.reset(timed)

	var (
		log        []exchange
		background figures
	)

	clients, ctx := errgroup.WithContext(t.ctx)

	clients.Go(func() (err error) {
		// This load lasts longer, so that it covers the last hit too.
		background, err = t.observeRequests(churn(popular, rate, 2*warmUpTime+t.duration), 0)
		return cmp.Or(err, checkRate(background.Rate, rate))
	})

	clients.Go(func() (err error) {
		log, err = t.pace(ctx, timed, rate, warmUpTime+t.duration)
		return err
	})

	if err := clients.Wait(); err != nil {
		return figures{}, err
	}

	if background.MissRatio < leastRateShare*newShare {
		return figures{}, fmt.Errorf("only %d of the %d requests that should churn the store were misses", background.originRequests, background.requests)
	}

	measured, err := timeHits(log, t.site.watched.times(), rate)
	measured.MissRatio = background.MissRatio

	return measured, cmp.Or(err, t.fill(timed))
}

// churn returns the requests that keep a store evicting. They are the same in every trial.
func churn(popular workload.Population, rate float64, duration time.Duration) requests {
	popular.Skew, popular.Scan = popularSkew, newShare
	picker := popular.NewPicker(rand.New(rand.NewPCG(popular.Seed, 0)))

	objects := make([]workload.Object, int(rate*duration.Seconds()))
	for index := range objects {
		objects[index] = picker.Next()
	}

	return requests{count: int64(len(objects)), rate: rate, object: func(index int64) workload.Object { return objects[index] }}
}

// timeHits sums up h2load's log after its warm-up. fetches are the times at which the origin was asked
// for a timed object. A request that was open at such a time may have been a miss, and is left out.
func timeHits(log []exchange, fetches []time.Time, rate float64) (figures, error) {
	begin := log[0].start.Add(warmUpTime)
	end := begin
	latencies := measure.NewHistogram()

	var hits, leftOut int64

	for _, entry := range log {
		finish := entry.start.Add(entry.latency)

		switch {
		case entry.start.Before(begin):
			continue
		case slices.ContainsFunc(fetches, func(fetch time.Time) bool { return !fetch.Before(entry.start) && !fetch.After(finish) }):
			leftOut++
		default:
			hits++
			latencies.Record(entry.latency, 1)
		}

		end = finish // the log is in the order of finishing
	}

	measured := figures{P99: latencies.Latency().P99, Rate: measure.Ratio(hits+leftOut, end.Sub(begin).Seconds())}

	if float64(leftOut) > mostLeftOut*float64(hits+leftOut) {
		return measured, fmt.Errorf("%d of %d timed requests may have been misses", leftOut, hits+leftOut)
	}

	return measured, checkRate(measured.Rate, rate)
}

func checkRate(reached, offered float64) error {
	if reached < leastRateShare*offered {
		return fmt.Errorf("a client reached only %.0f of %.0f requests a second; use an idle machine, or a lower -rate", reached, offered)
	}

	return nil
}

// overfill returns once the server has begun to evict: one of the first objects is gone.
func (t *trial) overfill(held int64) error {
	first := t.population(canarySeed, canaries)

	if err := cmp.Or(t.fill(first), t.fill(t.population(fillerSeed, overfill*held))); err != nil {
		return err
	}

	// Otherwise nginx would notice its size only after up to ten seconds.
	t.process.endCacheManager()

	askedBefore := t.site.objectRequests()

	for rank := range uint64(canaries) {
		if err := t.request(once(first.Object(rank))); err != nil {
			return err
		}

		if t.site.objectRequests() > askedBefore {
			return nil
		}

		time.Sleep(canaryInterval)
	}

	return errors.New("it holds more than its size, and evicts nothing")
}
