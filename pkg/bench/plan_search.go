package bench

import (
	"cmp"
	"context"
	"slices"

	"mse/pkg/bench/internal/sizing"
	"mse/pkg/conf"
	"mse/pkg/engine/estimate"
)

const (
	// A curve starts at the size that holds the whole trace, divided by curveRange.
	curveRange = 4096

	// The recommended memory serves hotHitShare of the hits, unless that takes more than
	// hotStoreShare of the store's size.
	hotHitShare   = 0.8
	hotStoreShare = 0.05
)

// run computes the curves, and searches them for the cache to recommend.
func (p *planner) run(ctx context.Context) (err error) {
	sizes := slices.Compact(slices.Sorted(slices.Values(p.Stores)))
	if len(sizes) == 0 {
		sizes = sizing.Ladder(max(conf.MinStoreSize, p.wholeStore/curveRange), p.wholeStore)
	}

	if p.plan.Stores, err = simulateAll(ctx, p, "simulating stores", sizes, p.storePoint); err != nil {
		return err
	}

	points, err := simulateAll(ctx, p, "simulating second-request stores", sizes, p.secondRequestPoint)
	if err != nil {
		return err
	}

	for i := range points {
		p.plan.Stores[i].SecondRequest = &points[i]
	}

	chosen, err := p.chooseStore(ctx)
	if err != nil {
		return err
	}

	overhead := cmp.Or(chosen, &p.plan.Stores[len(p.plan.Stores)-1]).overhead
	memoryPoint := func(ctx context.Context, target int64) (CurvePoint, error) {
		return p.memoryPoint(ctx, target, overhead)
	}

	targets := sizing.Ladder(overhead.TargetFor(p.wholeMemory/curveRange), overhead.TargetFor(p.wholeMemory))
	if p.plan.Memories, err = simulateAll(ctx, p, "simulating memory", targets, memoryPoint); err != nil || chosen == nil {
		return err
	}

	memory, err := memoryPoint(ctx, p.chooseMemory(chosen))
	if err != nil {
		return err
	}

	return p.recommend(chosen, memory)
}

func (p *planner) recommend(store *StorePoint, memory CurvePoint) error {
	sizes, err := cacheFor(store.overhead, store.Size, memory.Size, p.Policy)
	if err != nil {
		return err
	}

	p.plan.Recommendation = &Recommendation{
		CacheSizes:        sizes,
		Prediction:        store.Prediction,
		MemoryHitRatio:    min(memory.HitRatio, store.HitRatio),
		DriveWritesPerDay: store.DriveWritesPerDay,
	}

	return nil
}

func (p *planner) satisfies(predicted Prediction) bool {
	return predicted.HitRatio >= p.HitRatio && predicted.ByteHitRatio >= p.ByteHitRatio
}

// chooseStore returns the store to recommend, or nil.
func (p *planner) chooseStore(ctx context.Context) (*StorePoint, error) {
	if p.plan.MostlyLeftOut() {
		return nil, nil
	}

	if p.Disk > 0 {
		point, err := p.storePoint(ctx, p.Disk)
		return &point, err
	}

	if p.HitRatio == 0 && p.ByteHitRatio == 0 {
		return nil, nil
	}

	p.plan.Reachable = new(p.satisfies(p.plan.Ceiling))
	if !*p.plan.Reachable {
		return nil, nil
	}

	return p.smallestStore(ctx)
}

// smallestStore finds the smallest store that reaches the hit ratios, by bisection. A store that
// holds the whole trace is the upper bound, and the points of the curve narrow the range first.
func (p *planner) smallestStore(ctx context.Context) (*StorePoint, error) {
	enough, err := p.storePoint(ctx, sizing.Round(max(p.wholeStore, conf.MinStoreSize)))
	least := int64(conf.MinStoreSize)

	consider := func(point StorePoint) {
		switch {
		case point.Size >= enough.Size:
		case p.satisfies(point.Prediction):
			enough = point
		default:
			least = sizing.Round(point.Size + 1)
		}
	}

	for _, point := range p.plan.Stores {
		consider(point)
	}

	for err == nil && least < enough.Size {
		p.Progress.report("finding the smallest store", least, enough.Size)

		middle := sizing.Round((least + enough.Size) / 2)
		if middle >= enough.Size {
			middle = least
		}

		var point StorePoint

		point, err = p.storePoint(ctx, middle)
		consider(point)
	}

	return &enough, err
}

func (p *planner) chooseMemory(store *StorePoint) int64 {
	target := store.overhead.TargetFor(int64(float64(store.Size) * estimate.UsableStoreShare * hotStoreShare))

	for _, point := range p.plan.Memories {
		if point.HitRatio >= hotHitShare*store.HitRatio {
			return min(target, point.Size)
		}
	}

	return target
}
