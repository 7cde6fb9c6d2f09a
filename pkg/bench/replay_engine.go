package bench

import (
	"context"
	"errors"
	"math"

	"github.com/zeebo/xxh3"

	"mse/pkg/bench/internal/trace"
	"mse/pkg/bench/internal/workload"
	"mse/pkg/conf"
	"mse/pkg/engine"
)

const (
	// A replay has little memory, so that it is the store that holds the objects.
	replayMemoryShare = 32
	leastReplayMemory = conf.MiB
	mostReplayMemory  = 64 * conf.MiB

	// The book is made before the sizes are known, for objects as small as this.
	// That of a large store stays within mostReplayBook, and evicts if it must.
	smallReplayObject = conf.KiB
	mostReplayBook    = 4 * conf.GiB
)

// engineReplayer asks real engines for each request, and stores what they lack.
type engineReplayer struct {
	ctx     context.Context
	results []ReplayResult
	users   []*user
	starts  []gauges
}

func newEngineReplayer(ctx context.Context, results []ReplayResult, options ReplayOptions) (*engineReplayer, error) {
	r := &engineReplayer{ctx: ctx, results: results}

	for i := range results {
		capacity := results[i].Capacity
		sizes := layout{
			store:  capacity,
			book:   min(bookFor(capacity, smallReplayObject, len(options.Meta), math.Inf(1)), mostReplayBook),
			memory: min(max(capacity/replayMemoryShare, leastReplayMemory), mostReplayMemory),
			policy: options.Policy,
		}

		bed, err := openTestbed(ctx, site{parent: options.Folder}, sizes, options.Meta, engine.Options{FixedMemory: true, Logger: options.Logger})
		if err != nil {
			return nil, errors.Join(err, r.finish())
		}

		results[i].StoreResult = new(StoreResult)
		r.users = append(r.users, &user{bed: bed})
		r.starts = append(r.starts, bed.gauges())
	}

	return r, nil
}

// request is finished even after an interruption, so that the counts agree.
func (r *engineReplayer) request(request *trace.Request) error {
	id := xxh3.Hash(request.Key)

	for i, user := range r.users {
		// The size is left out of the key, which must stay the same when that changes.
		user.aim(workload.Object{ID: id})

		found, err := user.read(context.WithoutCancel(r.ctx), workload.Object{ID: id, Size: anySize})
		if err != nil {
			return err
		}

		if found != nowhere {
			continue
		}

		r.results[i].miss(request.Size)

		admitted, err := user.write(workload.Object{ID: id, Size: request.Size})
		if err != nil {
			return err
		}

		if admitted {
			r.results[i].AdmittedBytes += request.Size
		}
	}

	return r.ctx.Err()
}

func (r *engineReplayer) finish() (err error) {
	for i, user := range r.users {
		bed, result := user.bed, &r.results[i]

		fill, fillError := bed.fill()
		result.Fill = fill
		result.Writes = writesBetween(r.starts[i], bed.gauges(), result.AdmittedBytes)

		err = errors.Join(err, fillError, bed.close())
	}

	return err
}

// bookFor sizes a book for a store full of synthetic objects of one size, or for so many if that is fewer.
func bookFor(store, objectSize int64, headerSize int, objects float64) int64 {
	each := engine.CostOf(syntheticKeyLength, headerSize, objectSize)

	return holdingsOf(min(float64(store)/float64(each.StoreBytes), objects), each).bookSize()
}
