package bench

import (
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/zeebo/xxh3"

	"mse/pkg/bench/internal/trace"
	"mse/pkg/engine/estimate"
)

const (
	policyBatch = 4 << 10

	// warmAhead is how many keys have their entries fetched together.
	warmAhead = 32
)

// policyReplayer works in batches. While one is read, each simulator runs the
// one before in a goroutine of its own.
type policyReplayer struct {
	results    []ReplayResult
	simulators []*estimate.Simulator
	numbering  numbering

	filling, running []policyRequest
	simulations      sync.WaitGroup
}

type policyRequest struct {
	object uint64 // the hash of its key, and then its number
	size   int64
}

func newPolicyReplayer(results []ReplayResult) *policyReplayer {
	r := &policyReplayer{results: results}
	for _, result := range results {
		r.simulators = append(r.simulators, estimate.NewSimulator(result.Policy, result.Capacity))
	}

	return r
}

func (r *policyReplayer) request(request *trace.Request) error {
	r.filling = append(r.filling, policyRequest{object: xxh3.Hash(request.Key), size: request.Size})
	if len(r.filling) < policyBatch {
		return nil
	}

	r.dispatch()

	if r.numbering.count > math.MaxInt32-2*policyBatch {
		return errors.New(`the trace has too many objects to replay them all; "mse bench plan" takes a sample`)
	}

	return nil
}

func (r *policyReplayer) finish() error {
	r.dispatch()
	r.simulations.Wait()

	return nil
}

func (r *policyReplayer) dispatch() {
	batch := r.filling

	for i := range batch {
		if i%warmAhead == 0 {
			for _, coming := range batch[i:min(i+warmAhead, len(batch))] {
				r.numbering.warm(coming.object)
			}
		}

		batch[i].object = uint64(r.numbering.numberOf(batch[i].object))
	}

	r.simulations.Wait()
	r.filling, r.running = r.running[:0], batch

	for i, simulator := range r.simulators {
		r.simulations.Go(func() { simulate(simulator, batch, &r.results[i]) })
	}
}

// simulate copies the requests as it goes, since the other simulators read them too.
func simulate(simulator *estimate.Simulator, batch []policyRequest, result *ReplayResult) {
	var scratch [256]estimate.Request

	for some := range slices.Chunk(batch, len(scratch)) {
		requests := scratch[:len(some)]
		for i, request := range some {
			requests[i] = estimate.Request{Object: uint32(request.object), Size: request.size}
		}

		simulator.Run(requests)

		for _, request := range requests {
			if !request.Hit {
				result.miss(request.Size)
			}
		}
	}
}
