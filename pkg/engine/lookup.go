package engine

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// query is one lookup.
type query struct {
	key     []byte
	hash    uint64
	request Varier

	// generation, unless it is zero, asks for the parent with that generation, of any variant.
	generation Generation

	// slice asks for a slice. No other query finds one.
	slice bool

	// cold opens the object without heating it or its pages.
	cold bool

	// anyKey is for an object that is opened by its reference.
	anyKey bool

	// bans is the ban list from before the search. A ban that was retired by then has already
	// removed its objects, and a later ban does not concern this lookup.
	bans []activeBan

	// Object.variant caches the last Vary specification that this lookup met, followed by the
	// request's values for it. varyLength is the length of the specification.
	varyLength int
}

// AnyVariant is the request that every variant suits.
type AnyVariant struct{}

// AppendVariant makes AnyVariant a Varier.
func (AnyVariant) AppendVariant(into, _ []byte) []byte { return into }

// Lookup opens the newest object with that key that suits the request, which may
// be nil if nothing varies. Whether it is fresh is for the caller to judge. The
// only error is ErrNotFound.
//
// A hit in memory takes no lock and allocates nothing.
func (e *Engine) Lookup(key []byte, request Varier) (*Object, error) {
	object := e.loader.lookup(&query{key: key, request: request})
	if object == nil {
		return nil, ErrNotFound
	}

	e.migrator.noteHit(object, object.countHit())

	return object, nil
}

// findInMemory searches under the cache's lock, and so finds what the lock-free Peek may have
// missed.
func (o *Object) findInMemory(q *query) bool {
	o.candidates = o.loader.memory.Find(o.candidates[:0], q.hash)

	return o.pick(q)
}

// pick opens the newest candidate that answers the query, and unpins the others.
func (o *Object) pick(q *query) (found bool) {
	if len(o.candidates) > 1 {
		slices.SortFunc(o.candidates, func(a, b memory.ID) int {
			return cmp.Compare(o.loader.memory.Entry(b).Sequence, o.loader.memory.Entry(a).Sequence)
		})
	}

	for _, id := range o.candidates {
		if found {
			o.loader.memory.Unpin(id)
		} else if found = o.open(id, q); found && !q.cold {
			o.loader.memory.Touch(id)
		}
	}

	return found
}

// open binds o to a pinned node if the node answers the query. Otherwise it unpins the node.
func (o *Object) open(id memory.ID, q *query) bool {
	o.node, o.cold = id, q.cold

	if o.loader.memory.Entry(id).Head {
		o.bodyStart = o.loader.memory.viewHead(id, &o.head)

		if (q.anyKey || o.matches(q)) && o.servable(q) && o.holdBody() {
			return true
		}
	}

	o.release()

	return false
}

func (o *Object) matches(q *query) bool {
	description := &o.head.Description

	if !bytes.Equal(description.Key, q.key) || description.IsSlice != q.slice {
		return false
	}

	if q.generation != (Generation{}) {
		return description.Slicing.Generation == q.generation
	}

	if _, anySuits := q.request.(AnyVariant); anySuits || len(description.Vary) == 0 {
		return true
	}

	if !bytes.Equal(o.variant[:q.varyLength], description.Vary) {
		o.variant, q.varyLength = append(o.variant[:0], description.Vary...), len(description.Vary)

		if q.request != nil {
			o.variant = q.request.AppendVariant(o.variant, description.Vary)
		}
	}

	return bytes.Equal(o.variant[q.varyLength:], description.Variant)
}

// servable reports whether the object is still in the cache. It drops an expired or banned
// object.
func (o *Object) servable(q *query) bool {
	l, description := o.loader, &o.head.Description

	var live bool
	if o.location, live = l.books.locate(l.memory, o.node); !live {
		l.memory.Remove(o.node)

		return false
	}

	if !settleLifetime(description, o.location.SoftPurged, l.clock.Now()) {
		// Drop the object only if the clock is trusted. Otherwise it is a miss until the clock
		// is corrected.
		if l.clock.Expiry().Passed(format.SecondsAt(time.UnixMilli(description.End()))) && o.drop() {
			l.counters.objects.Expired.Add(1)
		}

		return false
	}

	if len(q.bans) > 0 && l.memory.banned(o.node, &o.head, q.bans) {
		if o.drop() {
			l.counters.objects.Banned.Add(1)
		}

		return false
	}

	return true
}

// countHit counts a hit, and returns the tier that the object now has in its book, or 0.
func (o *Object) countHit() (tier uint8) {
	category := o.loader.memory.Category(o.node)
	if o.fromDisk {
		category.DiskHits.Add(o.stripe, 1)
	} else {
		category.Counters.Hits.Add(o.stripe, 1)
	}

	if o.cold {
		return 0
	}

	return o.location.touch()
}
