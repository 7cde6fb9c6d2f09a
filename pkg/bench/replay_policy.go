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

	// batchesAhead lets the reading run ahead, so that no simulator has to wait for it.
	batchesAhead = 4

	// prefetchAhead is how many keys have their entries fetched together.
	prefetchAhead = 32
)

var errTooManyObjects = errors.New(`the trace has too many objects to replay them all; "mse bench plan" takes a sample`)

// policyReplayer hands batches of requests to one goroutine for each simulator. The goroutines are
// long-lived, so that a simulator's state stays in the cache of one CPU.
type policyReplayer struct {
	numbering numbering
	inboxes   []chan *requestBatch

	batches [batchesAhead]requestBatch
	filling int
}

type requestBatch struct {
	requests []policyRequest
	readers  sync.WaitGroup
}

type policyRequest struct {
	object    uint64 // the hash of the key, until dispatch replaces it with the object's number
	size      int64
	continued bool
}

// newPolicyReplayer starts goroutines, which finish ends.
func newPolicyReplayer(results []ReplayResult) *policyReplayer {
	r := new(policyReplayer)

	for i, result := range results {
		inbox := make(chan *requestBatch, batchesAhead)
		r.inboxes = append(r.inboxes, inbox)

		go func() {
			simulator := estimate.NewCache(result.Policy, result.Admit, result.Capacity, result.Memory)

			for batch := range inbox {
				simulate(simulator, batch.requests, &results[i])
				batch.readers.Done()
			}
		}()
	}

	return r
}

func (r *policyReplayer) request(request *trace.Request) error {
	batch := &r.batches[r.filling]

	batch.requests = append(batch.requests, policyRequest{object: xxh3.Hash(request.Key), size: request.Size, continued: request.Continued})
	if len(batch.requests) < policyBatch {
		return nil
	}

	r.dispatch(batch)

	r.filling = (r.filling + 1) % batchesAhead
	next := &r.batches[r.filling]
	next.readers.Wait()
	next.requests = next.requests[:0]

	if r.numbering.count > math.MaxInt32-2*policyBatch {
		return errTooManyObjects
	}

	return nil
}

func (r *policyReplayer) finish() error {
	last := &r.batches[r.filling]
	r.dispatch(last)
	last.readers.Wait()

	for _, inbox := range r.inboxes {
		close(inbox)
	}

	return nil
}

func (r *policyReplayer) dispatch(batch *requestBatch) {
	for coming := range slices.Chunk(batch.requests, prefetchAhead) {
		for _, request := range coming {
			r.numbering.prefetch(request.object)
		}

		for i := range coming {
			coming[i].object = uint64(r.numbering.numberOf(coming[i].object))
		}
	}

	batch.readers.Add(len(r.inboxes))

	for _, inbox := range r.inboxes {
		inbox <- batch
	}
}

// simulate runs a batch through one simulator. It works on copies, since the other simulators read
// the batch too.
func simulate(simulator *estimate.Cache, batch []policyRequest, result *ReplayResult) {
	var scratch [256]estimate.Request

	for some := range slices.Chunk(batch, len(scratch)) {
		requests := scratch[:len(some)]
		for i, request := range some {
			requests[i] = estimate.Request{Object: uint32(request.object), Size: request.size}
		}

		simulator.Run(requests)

		for i, request := range requests {
			if !request.Hit {
				result.miss(request.Size, some[i].continued)
			}
		}
	}

	result.WrittenBytes = simulator.Written()
}
