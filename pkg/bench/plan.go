package bench

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"mse/pkg/conf"
	"mse/pkg/engine"
)

const (
	// DefaultSampleObjects keeps a plan within some hundred megabytes of memory.
	DefaultSampleObjects = 1_000_000

	// curveRange is how many times smaller than the whole trace a curve starts.
	curveRange = 4096

	// Memory is recommended to serve hotHitShare of the hits, as long as that
	// takes no more than hotStoreShare of the store's size.
	hotHitShare   = 0.8
	hotStoreShare = 0.05
)

// PlanOptions says what to plan for.
type PlanOptions struct {
	Policy     conf.Eviction
	HeaderSize int
	Stores     []int64       // the sizes on the curve; none chooses them
	Duration   time.Duration // that the trace covers; 0 goes by its times

	// The recommendation is the smallest store that reaches both hit ratios, or
	// else a store of size Disk. With none of them there is no recommendation.
	HitRatio, ByteHitRatio float64
	Disk                   int64

	SampleObjects int    // the most objects to simulate
	Folder        string // for the scratch file; "" is the system's
	Progress      Progress
}

// Plan is what caches of different sizes would do with a trace. They start
// empty, and their objects never expire.
type Plan struct {
	Policy conf.Eviction `json:"policy"`
	TraceSummary
	Days        float64 `json:"days,omitempty"` // 0 if unknown, and then there are no daily figures
	SampleRate  float64 `json:"sample_rate"`
	Objects     int64   `json:"objects"`
	UniqueBytes int64   `json:"unique_bytes"`

	// Ceiling is a cache that holds everything, and misses only first requests.
	Ceiling Outcome `json:"ceiling"`

	Stores []StorePoint `json:"stores"`

	// Memories has what each memory target would serve by itself, beside the
	// index of the recommended store or else of the largest.
	Memories []Point `json:"memories"`

	Reachable      *bool           `json:"reachable,omitempty"` // nil if no hit ratio was asked for
	Recommendation *Recommendation `json:"recommendation,omitempty"`
	Interrupted    bool            `json:"interrupted,omitempty"`
}

// Outcome is what one cache does with a trace.
type Outcome struct {
	HitRatio          float64 `json:"hit_ratio"`
	ByteHitRatio      float64 `json:"byte_hit_ratio"`
	OriginRequests    int64   `json:"origin_requests"`
	OriginBytes       int64   `json:"origin_bytes"`
	OriginBytesPerDay int64   `json:"origin_bytes_per_day,omitempty"`
}

// Point is the outcome at one size.
type Point struct {
	Size int64 `json:"size"`
	Outcome
}

// StorePoint is the outcome for a store, and what that store asks of its drive.
type StorePoint struct {
	Point
	Objects            int64   `json:"objects"`
	Book               int64   `json:"book"`
	WrittenBytes       int64   `json:"written_bytes"`
	WrittenBytesPerDay int64   `json:"written_bytes_per_day,omitempty"`
	DriveWritesPerDay  float64 `json:"drive_writes_per_day,omitempty"` // in sizes of the store

	held holdings
}

// Recommendation is a cache, and what it is predicted to do.
type Recommendation struct {
	Sizes
	Outcome
	MemoryHitRatio    float64 `json:"memory_hit_ratio"` // of all requests
	DriveWritesPerDay float64 `json:"drive_writes_per_day,omitempty"`
}

// MakePlan reads a trace once and simulates the engine's eviction on it. If the
// context ends during the reading, the plan is for what was read.
func MakePlan(ctx context.Context, input TraceInput, options PlanOptions) (*Plan, error) {
	trace, err := input.open(ctx)
	if err != nil {
		return nil, err
	}
	defer trace.close()

	sample, err := newSample(options.Folder, cmp.Or(options.SampleObjects, DefaultSampleObjects))
	if err != nil {
		return nil, err
	}
	defer sample.close()

	simulating := ctx

	if err := trace.each(options.Progress, sample.add); errors.Is(err, context.Canceled) && sample.requests > 0 {
		simulating = context.WithoutCancel(ctx)

		sample.hurry()
	} else if err != nil {
		return nil, err
	}

	p, err := newPlanner(sample, trace.Summary(), options)
	if err != nil {
		return nil, err
	}

	if err := p.run(simulating); err != nil && ctx.Err() == nil {
		return nil, err
	}

	p.plan.Interrupted = ctx.Err() != nil

	return p.plan, ctx.Err()
}

func (p *planner) run(ctx context.Context) (err error) {
	sizes := slices.Compact(slices.Sorted(slices.Values(p.Stores)))
	if len(sizes) == 0 {
		sizes = ladder(max(conf.MinStoreSize, p.wholeStore/curveRange), p.wholeStore)
	}

	if p.plan.Stores, err = simulateAll(ctx, p, "simulating stores", sizes, p.storePoint); err != nil {
		return err
	}

	chosen, err := p.chooseStore(ctx)
	if err != nil {
		return err
	}

	held := cmp.Or(chosen, &p.plan.Stores[len(p.plan.Stores)-1]).held
	memoryPoint := func(ctx context.Context, target int64) (Point, error) { return p.memoryPoint(ctx, target, held) }

	targets := ladder(held.targetFor(p.wholeMemory/curveRange), held.targetFor(p.wholeMemory))
	if p.plan.Memories, err = simulateAll(ctx, p, "simulating memory", targets, memoryPoint); err != nil || chosen == nil {
		return err
	}

	memory, err := memoryPoint(ctx, p.chooseMemory(chosen))
	if err != nil {
		return err
	}

	recommended, err := held.recommend(chosen.Size, memory.Size, p.Policy)
	if err != nil {
		return err
	}

	p.plan.Recommendation = &Recommendation{
		Sizes:             recommended,
		Outcome:           chosen.Outcome,
		MemoryHitRatio:    min(memory.HitRatio, chosen.HitRatio),
		DriveWritesPerDay: chosen.DriveWritesPerDay,
	}

	return nil
}

func (p *planner) satisfies(outcome Outcome) bool {
	return outcome.HitRatio >= p.HitRatio && outcome.ByteHitRatio >= p.ByteHitRatio
}

// chooseStore returns the store to recommend, or nil.
func (p *planner) chooseStore(ctx context.Context) (*StorePoint, error) {
	if p.Disk > 0 {
		point, err := p.storePoint(ctx, p.Disk)
		return &point, err
	}

	if p.HitRatio == 0 && p.ByteHitRatio == 0 {
		return nil, nil
	}

	if p.plan.Reachable = new(p.satisfies(p.plan.Ceiling)); !*p.plan.Reachable {
		return nil, nil
	}

	return p.smallestStore(ctx)
}

// smallestStore bisects between a store that is too small and one that is large
// enough, as one that holds the whole trace is. The curve gives it a start.
func (p *planner) smallestStore(ctx context.Context) (*StorePoint, error) {
	enough, err := p.storePoint(ctx, roundSize(max(p.wholeStore, conf.MinStoreSize)))
	least := int64(conf.MinStoreSize)

	consider := func(point StorePoint) {
		switch {
		case point.Size >= enough.Size:
		case p.satisfies(point.Outcome):
			enough = point
		default:
			least = roundSize(point.Size + 1)
		}
	}

	for _, point := range p.plan.Stores {
		consider(point)
	}

	for err == nil && least < enough.Size {
		p.Progress.report("finding the smallest store", least, enough.Size)

		middle := roundSize((least + enough.Size) / 2)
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
	target := store.held.targetFor(int64(float64(store.Size) * engine.UsableStoreShare * hotStoreShare))

	for _, point := range p.plan.Memories {
		if point.HitRatio >= hotHitShare*store.HitRatio {
			return min(target, point.Size)
		}
	}

	return target
}
