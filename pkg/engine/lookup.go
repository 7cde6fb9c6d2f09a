package engine

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// query is one lookup.
type query struct {
	key     []byte
	hash    uint64
	request Varier

	// anyKey is for an object that is opened by its reference.
	anyKey bool

	// bans is taken before anything is found. A ban that is retired by then has done
	// its work, and a later one does not concern this lookup.
	bans []activeBan

	// vary is the specification of a variant that did not match. It is kept in
	// Object.variant, followed by what the request has for it.
	varyLength int
}

// Lookup opens the newest object with that key that suits the request, which may
// be nil if nothing varies. Whether it is fresh is for the caller to judge. The
// only error is ErrNotFound.
//
// A hit in memory takes no lock and allocates nothing.
func (e *Engine) Lookup(key []byte, request Varier) (*Object, error) {
	o := e.newObject()
	o.ticket = e.recent.Settled()
	q := query{key: key, hash: e.hash(key), request: request, bans: e.bans.current()}

	o.candidates = e.memory.Peek(o.candidates[:0], q.hash)
	found := o.pick(&q)

	if !found {
		o.candidates = e.memory.Find(o.candidates[:0], q.hash)
		found = o.pick(&q) || o.findOnDisk(&q)
	}

	if !found {
		o.Close()

		return nil, ErrNotFound
	}

	o.countHit()

	return o, nil
}

// pick opens the first candidate that will do, and unpins the others.
func (o *Object) pick(q *query) (found bool) {
	if len(o.candidates) > 1 {
		slices.SortFunc(o.candidates, func(a, b memory.ID) int {
			return int(int64(o.engine.memory.Entry(b).Sequence - o.engine.memory.Entry(a).Sequence))
		})
	}

	for _, id := range o.candidates {
		if found {
			o.engine.memory.Unpin(id)
		} else if found = o.open(id, q); found {
			o.engine.memory.Touch(id)
		}
	}

	return found
}

// open makes the object that of a pinned node if it answers the query, and else
// unpins the node.
func (o *Object) open(id memory.ID, q *query) bool {
	o.node = id

	if o.engine.memory.Entry(id).Head {
		o.bodyStart = o.engine.viewHead(id, &o.head)

		if (q.anyKey || o.matches(q)) && o.servable(q) && o.holdBody() {
			return true
		}
	}

	o.release()

	return false
}

func (o *Object) matches(q *query) bool {
	description := &o.head.Description

	if !bytes.Equal(description.Key, q.key) {
		return false
	}

	if len(description.Vary) == 0 {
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

// servable reports whether the object is still in the cache, and drops it if it
// should not be.
func (o *Object) servable(q *query) bool {
	e, description := o.engine, &o.head.Description

	var live bool
	if o.home, live = e.homeOf(o.node); !live {
		e.memory.Remove(o.node)

		return false
	}

	if o.home.SoftPurged != 0 {
		description.SoftPurge(o.home.SoftPurged)
	}

	if description.End() <= time.Now().UnixMilli() {
		if o.drop() {
			e.counters.objects.Expired.Add(1)
		}

		return false
	}

	if len(q.bans) > 0 && e.banned(o.node, &o.head, q.bans) {
		if o.drop() {
			e.counters.objects.Banned.Add(1)
		}

		return false
	}

	return true
}

func (o *Object) countHit() {
	e := o.engine

	counters := &e.memory.Category(o.node).Counters
	if o.fromDisk {
		counters.Misses.Add(1)
	} else {
		counters.Hits.Add(o.stripe, 1)
	}

	if o.home.book == nil {
		return
	}

	if tier := o.home.book.Touch(o.home.ref, o.home.Shelf); tier >= promotionTier && e.promotions != nil {
		e.offerPromotion(o.home)
	}
}

func (o *Object) findOnDisk(q *query) bool {
	type candidate struct {
		device *bookDevice
		book   *book.Book
		book.Found
	}

	var scratch [4]candidate

	candidates := scratch[:0]

	for _, device := range o.engine.books {
		if current := device.current.Load(); current != nil {
			o.found = current.Find(o.found[:0], q.key)
			for _, found := range o.found {
				candidates = append(candidates, candidate{device, current, found})
			}
		}
	}

	slices.SortFunc(candidates, func(a, b candidate) int { return book.CompareAge(b.Ref, a.Ref) })

	for _, candidate := range candidates {
		// One variant tells what the others must be, which saves reading them all.
		if candidate.Variant != 0 && q.varyLength > 0 &&
			candidate.Variant != candidate.book.VariantHash(o.variant[:q.varyLength], o.variant[q.varyLength:]) {
			continue
		}

		if o.load(candidate.device, candidate.Ref, q) {
			return true
		}
	}

	return false
}

// load opens a persisted object, reading it unless another lookup does so just now.
func (o *Object) load(device *bookDevice, ref book.Ref, q *query) bool {
	e := o.engine
	key := loadKey{book: device.number, object: ref.Pack(), page: headPage}

	for !e.loads.begin(key) {
		if o.candidates = e.memory.Find(o.candidates[:0], q.hash); o.pick(q) {
			return true
		}
	}

	id := e.readHead(device, ref, &o.head)
	if id != memory.None {
		e.memory.Publish(id, q.hash, int64(e.memory.Len(id)), nil)
	}

	e.loads.end(key)

	if id == memory.None || !o.open(id, q) {
		return false
	}

	o.fromDisk = true

	return true
}

// readHead reads a head into a new pinned node, or returns memory.None. It uses
// head as scratch.
func (e *Engine) readHead(device *bookDevice, ref book.Ref, head *format.Head) memory.ID {
	at, live := device.home(ref)
	if !live {
		return memory.None
	}

	reading, err := at.book.ReadHead(ref, head)
	if err != nil {
		if errors.Is(err, format.ErrChecksum) && at.book.Remove(ref) {
			e.logger.Warn("dropped an object that failed its checksum", "book", device.config.ID, "store", at.Shelf.ID, "slot", ref.Slot)
		}

		return memory.None
	}
	defer reading.Release()

	id := e.allocateHead(head, e.categories.of(&head.Description), true)
	if id != memory.None {
		e.belongTo(id, at)
	}

	*head = format.Head{}

	return id
}
