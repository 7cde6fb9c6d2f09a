package cache

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"mse/pkg/engine"
)

const flightShards = 64

// flight is a fetch that other requests for its key can follow.
type flight struct {
	key   string
	epoch uint64

	// The Vary that is expected, and the leader's variant. The response corrects both.
	vary, variant string

	ready chan struct{} // closed once the fields below are set
	done  chan struct{} // closed once the object is stored or lost

	writer  *engine.Writer // nil if there is nothing to share
	failure error
}

// flightTable finds flights. Each belongs to a request or a fetch in progress,
// whose limits bound it.
type flightTable struct {
	// epoch counts invalidations. Until a flight has a writer, the engine cannot
	// tell whether one covers it, so none is joined across an invalidation.
	epoch atomic.Uint64

	shards [flightShards]flightShard
}

type flightShard struct {
	mutex sync.Mutex
	byKey map[string][]*flight
}

func (t *flightTable) lock(key string) *flightShard {
	shard := &t.shards[xxh3.HashString(key)%flightShards]
	shard.mutex.Lock()

	return shard
}

// join returns a flight that may suit the request, or a new one that it leads.
func (t *flightTable) join(x *exchange) (f *flight, leads bool) {
	key, epoch := string(x.key), t.epoch.Load()

	shard := t.lock(key)
	defer shard.mutex.Unlock()

	for _, f := range shard.byKey[key] {
		x.vary = cmp.Or(x.vary, f.vary)

		if (f.writer != nil || f.epoch == epoch && f.vary == x.vary) && x.variantFor(f.vary) == f.variant {
			return f, false
		}
	}

	if shard.byKey == nil {
		shard.byKey = map[string][]*flight{}
	}

	f = &flight{key: key, epoch: epoch, vary: x.vary, variant: x.variantFor(x.vary)}
	f.ready, f.done = make(chan struct{}), make(chan struct{})
	shard.byKey[key] = append(shard.byKey[key], f)

	return f, true
}

// share lets the followers read what is being written.
func (t *flightTable) share(f *flight, writer *engine.Writer, description *engine.Description) {
	shard := t.lock(f.key)
	f.writer, f.vary, f.variant = writer, description.Vary, description.Variant
	shard.mutex.Unlock()

	close(f.ready)
}

// remove keeps further requests from joining.
func (t *flightTable) remove(f *flight) {
	shard := t.lock(f.key)
	defer shard.mutex.Unlock()

	if others := slices.DeleteFunc(shard.byKey[f.key], func(other *flight) bool { return other == f }); len(others) > 0 {
		shard.byKey[f.key] = others
	} else {
		delete(shard.byKey, f.key)
	}
}

// abandon ends a flight with nothing to share. Without a failure its followers consult the cache again.
func (t *flightTable) abandon(f *flight, failure error) {
	t.remove(f)
	f.failure = failure
	close(f.ready)
}

// abandonFlight abandons the one that the exchange leads, if any.
func (x *exchange) abandonFlight(failure error) {
	if x.flight != nil {
		x.cache.flights.abandon(x.flight, failure)
		x.flight = nil
	}
}
