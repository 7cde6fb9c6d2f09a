package bench

import (
	"cmp"
	"context"
	"errors"
	"time"

	"mse/pkg/bench/internal/sample"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/conf"
)

// DefaultSampleObjects keeps a plan within some hundred megabytes of memory.
const DefaultSampleObjects = 1_000_000

// PlanOptions says what to plan for.
type PlanOptions struct {
	Policy     conf.Eviction
	HeaderSize int64         // the mean size of a response's headers
	Stores     []int64       // the sizes on the curve; none chooses them
	Duration   time.Duration // that the trace covers; 0 goes by its times

	// The recommendation is the smallest store that reaches both hit ratios, or
	// else a store of size Disk. With none of them there is no recommendation.
	HitRatio, ByteHitRatio float64
	Disk                   int64

	SampleObjects int    // the most objects to simulate; 0 is DefaultSampleObjects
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
	Ceiling Prediction `json:"ceiling"`

	Stores []StorePoint `json:"stores"`

	// Memories has what each memory target would serve by itself, beside the
	// index of the recommended store or else of the largest.
	Memories []CurvePoint `json:"memories"`

	Reachable      *bool           `json:"reachable,omitempty"` // nil if no hit ratio was asked for
	Recommendation *Recommendation `json:"recommendation,omitempty"`
	Interrupted    bool            `json:"interrupted,omitempty"`
}

// Prediction is what one cache would do with a trace.
type Prediction struct {
	HitRatio          float64 `json:"hit_ratio"`
	ByteHitRatio      float64 `json:"byte_hit_ratio"`
	OriginRequests    int64   `json:"origin_requests"`
	OriginBytes       int64   `json:"origin_bytes"`
	OriginBytesPerDay int64   `json:"origin_bytes_per_day,omitempty"`
}

// CurvePoint is the prediction for one size.
type CurvePoint struct {
	Size int64 `json:"size"`
	Prediction
}

// StorePoint is the prediction for a store, and what that store asks of its drive.
type StorePoint struct {
	CurvePoint
	Objects            int64   `json:"objects"`
	Book               int64   `json:"book"`
	WrittenBytes       int64   `json:"written_bytes"`
	WrittenBytesPerDay int64   `json:"written_bytes_per_day,omitempty"`
	DriveWritesPerDay  float64 `json:"drive_writes_per_day,omitempty"` // in sizes of the store

	held sizing.Holdings
}

// Recommendation is a cache, and what it is predicted to do.
type Recommendation struct {
	CacheSizes
	Prediction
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

	sampled, err := sample.New(options.Folder, cmp.Or(options.SampleObjects, DefaultSampleObjects))
	if err != nil {
		return nil, err
	}
	defer sampled.Close()

	simulating := ctx

	if err := trace.each(options.Progress, sampled.Add); errors.Is(err, context.Canceled) && trace.Summary().Requests > 0 {
		simulating = context.WithoutCancel(ctx)

		sampled.Hurry()
	} else if err != nil {
		return nil, err
	}

	p, err := newPlanner(sampled, trace.Summary(), options)
	if err != nil {
		return nil, err
	}

	if err := p.run(simulating); err != nil && ctx.Err() == nil {
		return nil, err
	}

	p.plan.Interrupted = ctx.Err() != nil

	return p.plan, ctx.Err()
}
