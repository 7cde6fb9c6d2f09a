// Package collapse lets requests for one object share one fetch.
//
// It owns two tables: the fetches in flight, and the hit-for-miss marks of the keys whose
// responses cannot be shared, so that their requests do not wait for each other in vain.
// It calls neither the engine nor a backend, and holds no lock between calls.
package collapse

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
)

const shardCount = 64

// Flight is a fetch that other requests for its key can follow. The request that began it
// is its leader, and ends it with Abandon, or with Share and then Finish.
type Flight struct {
	table *Flights
	key   string
	epoch uint64
	ready chan struct{}

	followers atomic.Int32 // the requests that have joined, less those that gave up waiting

	// Vary and Variant are first what the leader expects, and then what the response has.
	// A follower may read them and the fields below once the flight is ready.
	Vary, Variant string

	Writer  *engine.Writer // nil if there is nothing to share
	Fate    *Fate          // of Writer's object
	Failure error          // why the fetch failed, if it did
}

// Request is what the table needs to know of a request.
type Request interface {
	// VariantFor returns the request's values of the fields that a Vary specification names.
	VariantFor(vary string) string
}

// Flights is the table of flights. Each belongs to a request or a fetch in progress,
// so the limits on those bound the table.
type Flights struct {
	// epoch counts invalidations. Until a flight has a writer, the engine cannot tell
	// whether an invalidation covers it, so no request joins it across one.
	epoch atomic.Uint64

	shards [shardCount]shard
}

type shard struct {
	mutex sync.Mutex
	byKey map[string][]*Flight
}

func (t *Flights) lock(key string) *shard {
	s := &t.shards[xxh3.HashString(key)%shardCount]
	s.mutex.Lock()

	return s
}

// Invalidated keeps later requests out of the flights that still wait for their response.
func (t *Flights) Invalidated() {
	t.epoch.Add(1)
}

// Join returns a flight that may suit the request, or else a new flight that the request leads.
// vary is the key's Vary specification, if an earlier response revealed it.
func (t *Flights) Join(key, vary string, request Request) (f *Flight, leads bool) {
	epoch := t.epoch.Load()

	s := t.lock(key)
	defer s.mutex.Unlock()

	for _, f := range s.byKey[key] {
		if vary == "" {
			vary = f.Vary
		}

		if (f.Writer != nil || f.epoch == epoch && f.Vary == vary) && request.VariantFor(f.Vary) == f.Variant {
			f.followers.Add(1)
			return f, false
		}
	}

	return t.add(s, key, vary, epoch, request), true
}

// Lead returns a new flight for a request that has made its own fetch.
func (t *Flights) Lead(key string, request Request) *Flight {
	s := t.lock(key)
	defer s.mutex.Unlock()

	return t.add(s, key, "", t.epoch.Load(), request)
}

// JoinFilling is Join for a request that waits for no other. It returns only a flight
// whose object is already being written, or nil.
func (t *Flights) JoinFilling(key []byte, request Request) *Flight {
	s := t.lock(message.View(key))
	defer s.mutex.Unlock()

	for _, f := range slices.Backward(s.byKey[string(key)]) {
		if f.Writer != nil && request.VariantFor(f.Vary) == f.Variant {
			f.followers.Add(1)
			return f
		}
	}

	return nil
}

func (t *Flights) add(s *shard, key, vary string, epoch uint64, request Request) *Flight {
	if s.byKey == nil {
		s.byKey = map[string][]*Flight{}
	}

	f := &Flight{table: t, key: key, epoch: epoch, ready: make(chan struct{}), Vary: vary, Variant: request.VariantFor(vary)}
	s.byKey[key] = append(s.byKey[key], f)

	return f
}

// Leave is for a follower that gives up waiting.
func (f *Flight) Leave() {
	f.followers.Add(-1)
}

// IsFollowed reports whether any request but the leader has a use for the flight.
func (f *Flight) IsFollowed() bool {
	return f.followers.Load() > 0
}

// Ready is closed once the leader has shared or abandoned the flight.
func (f *Flight) Ready() <-chan struct{} {
	return f.ready
}

// Share lets the followers read the object that is being written.
func (f *Flight) Share(writer *engine.Writer, description *engine.Description, fate *Fate) {
	s := f.table.lock(f.key)
	f.Writer, f.Vary, f.Variant, f.Fate = writer, description.Vary, description.Variant, fate
	s.mutex.Unlock()

	close(f.ready)
}

// Finish keeps further requests from joining. A follower that finds the object unusable may call it too.
func (f *Flight) Finish() {
	s := f.table.lock(f.key)
	defer s.mutex.Unlock()

	if others := slices.DeleteFunc(s.byKey[f.key], func(other *Flight) bool { return other == f }); len(others) > 0 {
		s.byKey[f.key] = others
	} else {
		delete(s.byKey, f.key)
	}
}

// Abandon ends a flight that has nothing to share. Without a failure, its followers look the key up again.
func (f *Flight) Abandon(failure error) {
	f.Finish()
	f.Failure = failure
	close(f.ready)
}
