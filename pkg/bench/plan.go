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
	Stores     []int64       // the store sizes to simulate; empty chooses a range
	Duration   time.Duration // the time that the trace covers; 0 uses its timestamps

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
	TraceSummary
	Policy      conf.Eviction `json:"policy"`
	Days        float64       `json:"days,omitempty"` // 0 if unknown, and then there are no daily figures
	SampleRate  float64       `json:"sample_rate"`
	Objects     int64         `json:"objects"`
	UniqueBytes int64         `json:"unique_bytes"`

	// Ceiling is a cache that holds everything, and misses only first requests.
	Ceiling Prediction `json:"ceiling"`

	Stores []StorePoint `json:"stores"`

	// Memories has what each memory target would serve without a drive. Each target must also hold
	// the index of the recommended store, or else of the largest store.
	Memories []CurvePoint `json:"memories"`

	Reachable      *bool           `json:"reachable,omitempty"` // nil if no hit ratio was asked for, or if MostlyLeftOut
	Recommendation *Recommendation `json:"recommendation,omitempty"`
	Interrupted    bool            `json:"interrupted,omitempty"`
}

// MostlyLeftOut reports whether over half of the log's bytes could not be simulated. Such a plan recommends nothing.
func (p *Plan) MostlyLeftOut() bool {
	return p.LeftOutBytes > p.Bytes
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
	DriveWritesPerDay  float64 `json:"drive_writes_per_day,omitempty"` // bytes written a day, divided by the store's size

	// SecondRequest is the same store with admit = "second-request". An interrupted plan may lack it.
	SecondRequest *SecondRequestPoint `json:"second_request,omitempty"`

	overhead sizing.Overhead
}

// SecondRequestPoint is the prediction for a store that admits objects on their second request.
type SecondRequestPoint struct {
	Prediction
	Memory             int64   `json:"memory"` // what is assumed to hold objects in front of the store
	WrittenBytes       int64   `json:"written_bytes"`
	WrittenBytesPerDay int64   `json:"written_bytes_per_day,omitempty"`
	DriveWritesPerDay  float64 `json:"drive_writes_per_day,omitempty"`
}

// Recommendation is a cache, and what it is predicted to do.
type Recommendation struct {
	CacheSizes
	Prediction
	MemoryHitRatio    float64 `json:"memory_hit_ratio"` // of all requests
	DriveWritesPerDay float64 `json:"drive_writes_per_day,omitempty"`
}

// MakePlan reads a trace once and simulates the engine's eviction on it. If the context ends
// during the reading, the plan covers what was read. If the recommended cache would be too large
// for one store, MakePlan returns the curves together with an error.
func MakePlan(ctx context.Context, input TraceInput, options PlanOptions) (*Plan, error) {
	trace, err := input.open(ctx, false)
	if err != nil {
		return nil, err
	}
	defer trace.close()

	sampled, err := sample.New(options.Folder, cmp.Or(options.SampleObjects, DefaultSampleObjects))
	if err != nil {
		return nil, err
	}
	defer sampled.Close()

	sampled.LargestSizes = !trace.reader.StatesSizes()

	err = trace.each(options.Progress, sampled.Add)
	summary := trace.summary()

	var plan *Plan
	if err == nil {
		plan, err = planFrom(ctx, sampled, summary, options)
	}

	// After an interruption, make a rough plan from a smaller sample rather than none.
	if errors.Is(err, context.Canceled) && plan == nil && summary.Requests > 0 {
		sampled.Hurry()

		plan, err = planFrom(context.WithoutCancel(ctx), sampled, summary, options)
	}

	if plan != nil {
		plan.Interrupted = ctx.Err() != nil
	}

	return plan, cmp.Or(ctx.Err(), err)
}

// planFrom returns as much of the plan as it has computed, or nil if it has not even one store size.
func planFrom(ctx context.Context, sampled *sample.Sample, summary TraceSummary, options PlanOptions) (*Plan, error) {
	p, err := newPlanner(sampled, summary, options)
	if err != nil {
		return nil, err
	}

	err = p.run(ctx)
	if len(p.plan.Stores) == 0 {
		return nil, err
	}

	return p.plan, err
}
