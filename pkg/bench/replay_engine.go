package bench

import (
	"context"
	"errors"
	"math"

	"github.com/zeebo/xxh3"

	"mse/internal/workload"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/bench/internal/testbed"
	"mse/pkg/bench/internal/trace"
	"mse/pkg/conf"
)

const (
	// The book is created before the objects' sizes are known, so it is sized for objects as small
	// as smallReplayObject. For a large store it is capped at mostReplayBook, and evicts if it
	// must.
	smallReplayObject = conf.KiB
	mostReplayBook    = 4 * conf.GiB
)

// engineReplayer asks real engines for each request, and stores what they lack.
type engineReplayer struct {
	ctx     context.Context
	engines []replayEngine
}

// replayEngine is the engine of one result.
type replayEngine struct {
	bed    *testbed.Testbed
	user   *testbed.User
	start  testbed.Gauges
	result *ReplayResult
}

func newEngineReplayer(ctx context.Context, results []ReplayResult, options ReplayOptions) (*engineReplayer, error) {
	r := &engineReplayer{ctx: ctx}

	for i := range results {
		bed, err := testbed.Open(ctx, options.testbed(&results[i]))
		if err != nil {
			return nil, errors.Join(err, r.finish())
		}

		results[i].ReplayedStore = new(ReplayedStore)
		r.engines = append(r.engines, replayEngine{bed: bed, user: bed.User(), start: bed.Gauges(), result: &results[i]})
	}

	return r, nil
}

func (o *ReplayOptions) testbed(cache *ReplayResult) testbed.Options {
	capacity := cache.Capacity

	return testbed.Options{
		Layout: sizing.Layout{
			Store:  capacity,
			Book:   min(testbed.BookFor(capacity, smallReplayObject, len(o.Meta), math.Inf(1)), mostReplayBook),
			Memory: cache.Memory,
			Admit:  cache.Admit,
			Policy: o.Policy,
		},
		FixedMemory: true,
		Folder:      o.Folder,
		Meta:        o.Meta,
		Logger:      o.Logger,
	}
}

// request sends one request to every engine. It finishes even after an interruption, so that the counts agree.
func (r *engineReplayer) request(request *trace.Request) error {
	ctx := context.WithoutCancel(r.ctx)
	object := workload.Object{ID: xxh3.Hash(request.Key), Size: request.Size}

	for _, engine := range r.engines {
		if err := engine.request(ctx, object, request.Continued); err != nil {
			return err
		}
	}

	return r.ctx.Err()
}

func (r *engineReplayer) finish() (err error) {
	for _, engine := range r.engines {
		err = errors.Join(err, engine.finish())
	}

	return err
}

func (s replayEngine) request(ctx context.Context, object workload.Object, continued bool) error {
	// Leave the size out of the key, so that the key stays the same if the logged size changes.
	s.user.SetKey(workload.Object{ID: object.ID})

	found, err := s.user.Read(ctx, workload.Object{ID: object.ID, Size: testbed.AnySize})

	// A log's requests came far apart, so each would have found the background writes done.
	if found == testbed.InMemory {
		s.bed.WriteAdmitted()
	}

	if err != nil || found != testbed.Nowhere {
		return err
	}

	s.result.miss(object.Size, continued)

	admitted, err := s.user.Write(object)
	if admitted {
		s.result.AdmittedBytes += object.Size
	}

	return err
}

func (s replayEngine) finish() (err error) {
	s.result.Fill, err = s.bed.Fill()
	s.result.Writes = writesBetween(s.start, s.bed.Gauges(), s.result.AdmittedBytes)
	s.result.WrittenBytes = s.result.StoreBytes + s.result.BookBytes

	return errors.Join(err, s.bed.Close())
}
