package bench

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"mse/internal/measure"
	"mse/pkg/bench/internal/trace"
	"mse/pkg/conf"
)

// LeastReplayMemory is the smallest memory cache that a replay has.
const LeastReplayMemory = conf.MiB

// ReplayOptions says which caches a trace is replayed on.
type ReplayOptions struct {
	Capacities []int64
	Policy     conf.Eviction

	// Each capacity is replayed with each of the Admissions. Empty means conf.AdmitFirstRequest.
	Admissions []conf.Admission

	// Memory is the size of the memory cache in front of each store. 0 chooses a small one.
	Memory int64

	// Engine runs a real store of each capacity in a scratch folder under
	// Folder. Without it only the policy runs, on the sizes of the bodies.
	Engine bool
	Folder string
	Meta   []byte // the headers of every object
	Logger *slog.Logger

	Progress Progress
}

// ReplayResult is what one cache did with a trace.
type ReplayResult struct {
	Capacity int64          `json:"capacity"`
	Policy   conf.Eviction  `json:"policy"`
	Admit    conf.Admission `json:"admit"`
	Memory   int64          `json:"memory"`
	TraceSummary
	Misses         int64   `json:"misses"`
	MissBytes      int64   `json:"miss_bytes"`
	MissRatio      float64 `json:"miss_ratio"`
	ByteMissRatio  float64 `json:"byte_miss_ratio"`
	WrittenBytes   int64   `json:"written_bytes"` // of bodies, or with the engine all that the store and the book wrote
	*ReplayedStore         // nil without the engine
	Interrupted    bool    `json:"interrupted,omitempty"`
}

// ReplayedStore is the state of a real store at the end of a trace.
type ReplayedStore struct {
	Fill float64 `json:"fill"` // the share of it that live bodies take
	Writes
}

// replayer feeds a trace to a cache of each capacity, and counts the misses in the results.
type replayer interface {
	request(request *trace.Request) error
	finish() error
}

// Replay reads a trace once and returns a result for each capacity and admission. Its memory use grows with the
// number of objects, not the number of requests.
func Replay(ctx context.Context, input TraceInput, options ReplayOptions) ([]ReplayResult, error) {
	trace, err := input.open(ctx, false)
	if err != nil {
		return nil, err
	}
	defer trace.close()

	scratchFolder := ""
	if options.Engine {
		scratchFolder = options.Folder
	}

	if err := trace.useLargestSizes(scratchFolder, options.Progress); err != nil {
		return nil, err
	}

	results := options.emptyResults()

	caches, err := newReplayer(ctx, results, options)
	if err != nil {
		return nil, err
	}

	err = errors.Join(trace.each(options.Progress, caches.request), caches.finish())
	if err != nil && !errors.Is(err, context.Canceled) {
		return nil, err
	}

	summary := trace.summary()

	for i := range results {
		result := &results[i]
		result.TraceSummary = summary
		result.MissRatio = measure.Ratio(result.Misses, result.Requests)
		result.ByteMissRatio = measure.Ratio(result.MissBytes, result.ObjectBytes)
		result.Interrupted = err != nil
	}

	return results, err
}

func (o *ReplayOptions) emptyResults() (results []ReplayResult) {
	admissions := o.Admissions
	if len(admissions) == 0 {
		admissions = []conf.Admission{conf.AdmitFirstRequest}
	}

	for _, capacity := range o.Capacities {
		for _, admit := range admissions {
			results = append(results, ReplayResult{Capacity: capacity, Policy: o.Policy, Admit: admit, Memory: cmp.Or(o.Memory, replayMemory(capacity))})
		}
	}

	return results
}

// replayMemory gives a replay little memory, so that its hits come from the store.
func replayMemory(capacity int64) int64 {
	const share, most = 32, 64 * conf.MiB

	return min(max(capacity/share, LeastReplayMemory), most)
}

func newReplayer(ctx context.Context, results []ReplayResult, options ReplayOptions) (replayer, error) {
	if options.Engine {
		return newEngineReplayer(ctx, results, options)
	}

	return newPolicyReplayer(results), nil
}

// miss counts an object or a slice that was not cached. A request for several slices is a miss if its first slice is.
func (r *ReplayResult) miss(size int64, continued bool) {
	r.MissBytes += size

	if !continued {
		r.Misses++
	}
}
