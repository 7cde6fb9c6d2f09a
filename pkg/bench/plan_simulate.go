package bench

import (
	"cmp"
	"context"
	"errors"
	"math"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"mse/internal/measure"
	"mse/pkg/bench/internal/sample"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/conf"
	"mse/pkg/engine/estimate"
)

const (
	secondsPerDay = 24 * 60 * 60

	// Each simulation takes memory for every object of the sample.
	maxParallelSimulations = 4
)

// planner simulates caches on a sample, and scales what they do to the whole trace.
type planner struct {
	PlanOptions
	sample *sample.Sample
	costs  []estimate.Cost
	plan   *Plan

	perObject               sizing.Overhead // the mean costs
	wholeStore, wholeMemory int64           // sizes that hold every object
}

// tally is what one simulation counted.
type tally struct {
	misses, missBytes, admittedBytes int64
	mostObjects                      int
}

// miss counts in the same way as [ReplayResult.miss].
func (t *tally) miss(size int64, continued bool) {
	t.missBytes += size

	if !continued {
		t.misses++
	}
}

func newPlanner(sampled *sample.Sample, summary TraceSummary, options PlanOptions) (*planner, error) {
	if err := sampled.Finish(); err != nil {
		return nil, err
	}

	if len(sampled.Objects()) == 0 {
		return nil, errors.New("no object is left in the sample: raise --sample-objects")
	}

	p := &planner{PlanOptions: options, sample: sampled, costs: make([]estimate.Cost, len(sampled.Objects())), plan: &Plan{
		Policy:       options.Policy,
		TraceSummary: summary,
		Days:         cmp.Or(options.Duration.Seconds(), summary.Seconds) / secondsPerDay,
		SampleRate:   sampled.Rate(),
		Memories:     []CurvePoint{},
	}}

	var (
		first                      tally
		store, memory, book, index int64
	)

	for i, object := range sampled.Objects() {
		cost := estimate.CostOf(int(object.KeyLength), int(options.HeaderSize), object.Size)
		p.costs[i] = cost
		first.miss(object.Size, object.Continued)
		store += cost.StoreBytes
		memory += cost.MemoryBytes
		book += cost.BookBytes
		index += cost.IndexBytes
	}

	objects := int64(len(sampled.Objects()))

	p.perObject = sizing.Overhead{Book: measure.Ratio(book, objects), Index: measure.Ratio(index, objects)}
	p.wholeStore = int64(math.Ceil(float64(p.scale(store)+1) / estimate.UsableStoreShare))
	p.wholeMemory = p.scale(memory)
	p.plan.Objects, p.plan.UniqueBytes = p.scale(objects), p.scale(first.missBytes)
	p.plan.ObjectBytes += p.scale(sampled.AddedBytes())
	p.plan.Ceiling = p.predict(first)

	return p, nil
}

// scale converts an amount in the sample to the whole trace.
func (p *planner) scale(amount int64) int64 {
	return int64(float64(amount) / p.plan.SampleRate)
}

func (p *planner) daily(amount int64) int64 {
	return int64(measure.Ratio(amount, p.plan.Days))
}

// predict extrapolates from the sample's misses, not from its hits. A few hot objects get many of
// the hits, so the hit count depends on whether the sample happens to include them.
func (p *planner) predict(counted tally) Prediction {
	requests := min(p.scale(counted.misses), p.plan.Requests)
	bytes := min(p.scale(counted.missBytes), p.plan.ObjectBytes)

	return Prediction{
		HitRatio:          measure.Ratio(p.plan.Requests-requests, p.plan.Requests),
		ByteHitRatio:      measure.Ratio(p.plan.ObjectBytes-bytes, p.plan.ObjectBytes),
		OriginRequests:    requests,
		OriginBytes:       bytes,
		OriginBytesPerDay: p.daily(bytes),
	}
}

// newCache makes a store of room bytes and its memory, scaled down to the sample.
func (p *planner) newCache(admit conf.Admission, room, memory int64) *estimate.Cache {
	return estimate.NewCache(p.Policy, admit, int64(float64(room)*p.plan.SampleRate), int64(float64(memory)*p.plan.SampleRate))
}

func storeCost(cost *estimate.Cost) int64 { return cost.StoreBytes }

// simulate runs a cache in which each object takes the bytes that cost returns.
func (p *planner) simulate(ctx context.Context, simulator *estimate.Cache, cost func(*estimate.Cost) int64) (tally, error) {
	var (
		counted tally
		costed  []estimate.Request
	)

	err := p.sample.Replay(ctx, func(requests []sample.Request) {
		costed = costed[:0]
		for _, request := range requests {
			costed = append(costed, estimate.Request{Object: request.Object, Size: cost(&p.costs[request.Object])})
		}

		simulator.Run(costed)

		for index, request := range costed {
			if !request.Hit {
				counted.miss(requests[index].Size, requests[index].Continued)
			}
		}
	})

	counted.admittedBytes = simulator.Written()
	counted.mostObjects = simulator.MostObjects()

	return counted, err
}

func (p *planner) storePoint(ctx context.Context, size int64) (StorePoint, error) {
	room := int64(float64(size) * estimate.UsableStoreShare)
	counted, err := p.simulate(ctx, p.newCache(conf.AdmitFirstRequest, room, 0), storeCost)

	// If the trace does not fill the store, assume that more objects of the same kind will.
	overhead := p.perObject
	overhead.Objects = float64(p.scale(int64(counted.mostObjects))) * max(1, float64(size)/float64(p.wholeStore))
	written := p.scale(counted.admittedBytes)

	return StorePoint{
		CurvePoint:         CurvePoint{Size: size, Prediction: p.predict(counted)},
		Objects:            int64(overhead.Objects),
		Book:               overhead.BookSize(),
		WrittenBytes:       written,
		WrittenBytesPerDay: p.daily(written),
		DriveWritesPerDay:  measure.Ratio(p.daily(written), size),
		overhead:           overhead,
	}, err
}

// secondRequestPoint assumes little memory, so that it does not flatter the setting.
func (p *planner) secondRequestPoint(ctx context.Context, size int64) (SecondRequestPoint, error) {
	room := int64(float64(size) * estimate.UsableStoreShare)
	memory := max(replayMemory(size), int64(float64(size)*guessedHotShare))

	counted, err := p.simulate(ctx, p.newCache(conf.AdmitSecondRequest, room, memory), storeCost)
	written := p.scale(counted.admittedBytes)

	return SecondRequestPoint{
		Prediction:         p.predict(counted),
		Memory:             memory,
		WrittenBytes:       written,
		WrittenBytesPerDay: p.daily(written),
		DriveWritesPerDay:  measure.Ratio(p.daily(written), size),
	}, err
}

func (p *planner) memoryPoint(ctx context.Context, target int64, overhead sizing.Overhead) (CurvePoint, error) {
	cache := p.newCache(conf.AdmitFirstRequest, overhead.PayloadAt(target), 0)
	counted, err := p.simulate(ctx, cache, func(cost *estimate.Cost) int64 { return cost.MemoryBytes })

	return CurvePoint{Size: target, Prediction: p.predict(counted)}, err
}

// simulateAll returns a point for each size. After an error, it returns the points before the size that failed.
func simulateAll[T any](
	ctx context.Context, p *planner, step string, sizes []int64, point func(context.Context, int64) (T, error),
) ([]T, error) {
	var (
		group    errgroup.Group
		mutex    sync.Mutex
		finished int64
	)

	points, valid := make([]T, len(sizes)), len(sizes)

	group.SetLimit(min(runtime.GOMAXPROCS(0), maxParallelSimulations))

	for i, size := range sizes {
		group.Go(func() (err error) {
			points[i], err = point(ctx, size)

			mutex.Lock()
			defer mutex.Unlock()

			if err != nil {
				valid = min(valid, i)
			}

			finished++
			p.Progress.report(step, finished, int64(len(sizes)))

			return err
		})
	}

	err := group.Wait()

	return points[:valid], err
}
