package bench

import (
	"context"
	"errors"
	"log/slog"
	"math"

	"github.com/zeebo/xxh3"

	"mse/pkg/bench/internal/measure"
	"mse/pkg/bench/internal/trace"
	"mse/pkg/conf"
	"mse/pkg/engine"
)

// ReplayOptions says which caches a trace is replayed on.
type ReplayOptions struct {
	Capacities []int64
	Policy     conf.Eviction

	// Engine runs a real store of each capacity in a scratch folder under
	// Folder. Without it only the policy runs, on the sizes of the bodies.
	Engine bool
	Folder string
	Logger *slog.Logger

	Progress Progress
}

// ReplayResult is what one cache did with a trace.
type ReplayResult struct {
	Capacity int64         `json:"capacity"`
	Policy   conf.Eviction `json:"policy"`
	TraceSummary
	Misses        int64   `json:"misses"`
	MissBytes     int64   `json:"miss_bytes"`
	MissRatio     float64 `json:"miss_ratio"`
	ByteMissRatio float64 `json:"byte_miss_ratio"`
	*StoreResult          // nil without the engine
	Interrupted   bool    `json:"interrupted,omitempty"`
}

// StoreResult is how a real store stood at the end of a trace.
type StoreResult struct {
	Fill float64 `json:"fill"` // the share of it that live bodies take
	Writes
}

// replayer feeds a trace to a cache of each capacity, and counts the misses in the results.
type replayer interface {
	request(request *trace.Request) error
	finish() error
}

// Replay reads a trace once and returns a result for each capacity. Its memory
// follows the number of objects, not of requests.
func Replay(ctx context.Context, input TraceInput, options ReplayOptions) ([]ReplayResult, error) {
	trace, err := input.open(ctx)
	if err != nil {
		return nil, err
	}
	defer trace.close()

	results := make([]ReplayResult, len(options.Capacities))
	for i, capacity := range options.Capacities {
		results[i] = ReplayResult{Capacity: capacity, Policy: options.Policy}
	}

	var caches replayer = newPolicyReplayer(results)

	if options.Engine {
		if caches, err = newEngineReplayer(ctx, results, options); err != nil {
			return nil, err
		}
	}

	err = errors.Join(trace.each(options.Progress, caches.request), caches.finish())
	if err != nil && !errors.Is(err, context.Canceled) {
		return nil, err
	}

	for i := range results {
		result := &results[i]
		result.TraceSummary = trace.Summary()
		result.MissRatio = measure.Ratio(result.Misses, result.Requests)
		result.ByteMissRatio = measure.Ratio(result.MissBytes, result.Bytes)
		result.Interrupted = err != nil
	}

	return results, err
}

func (r *ReplayResult) miss(size int64) {
	r.Misses++
	r.MissBytes += size
}

// policyReplayer works in batches. The processor can then overlap the cache
// misses of looking up many keys, and each simulator's state stays warm.
type policyReplayer struct {
	results    []ReplayResult
	simulators []*engine.Simulator
	numbers    map[uint64]uint32 // by the hash of the key
	batch      []policyRequest
}

type policyRequest struct {
	hash   uint64
	size   int64
	number uint32
}

const policyBatch = 4096

func newPolicyReplayer(results []ReplayResult) *policyReplayer {
	r := &policyReplayer{results: results, numbers: map[uint64]uint32{}}
	for _, result := range results {
		r.simulators = append(r.simulators, engine.NewSimulator(result.Policy, result.Capacity))
	}

	return r
}

func (r *policyReplayer) request(request *trace.Request) error {
	if r.batch = append(r.batch, policyRequest{hash: xxh3.Hash(request.Key), size: request.Size}); len(r.batch) < policyBatch {
		return nil
	}

	return r.finish()
}

func (r *policyReplayer) finish() error {
	if len(r.numbers) > math.MaxInt32-policyBatch {
		return errors.New(`the trace has too many objects to replay them all; "mse bench plan" takes a sample`)
	}

	for i := range r.batch {
		request := &r.batch[i]

		var known bool
		if request.number, known = r.numbers[request.hash]; !known {
			request.number = uint32(len(r.numbers))
			r.numbers[request.hash] = request.number
		}
	}

	for i, simulator := range r.simulators {
		for _, request := range r.batch {
			if !simulator.Request(request.number, request.size) {
				r.results[i].miss(request.size)
			}
		}
	}

	r.batch = r.batch[:0]

	return nil
}
