package engine

import (
	"context"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
)

const (
	// An object in a slower store moves back when hits lift it to this tier.
	promotionTier  = 2
	promotionQueue = 256

	parallelMigrations = 8
)

// promotion is an object that has turned hot in a slower store.
type promotion struct {
	from *storeDevice
	ref  book.Ref
}

// linkTiers tells each store which ones it demotes to, and which demote to it.
func (e *Engine) linkTiers() {
	stores := allStores(e.books)

	for _, fast := range stores {
		for _, slow := range stores {
			if fast.config.DemoteTo != "" && slow != fast && slow.matches(fast.config.DemoteTo) {
				fast.slower = append(fast.slower, slow)
				slow.faster = append(slow.faster, fast)
			}
		}
	}

	if slices.ContainsFunc(stores, func(store *storeDevice) bool { return len(store.slower) > 0 }) {
		e.promotions = make(chan promotion, promotionQueue)
	}
}

// offerPromotion never waits. An object that stays hot is offered again.
func (e *Engine) offerPromotion(at home) {
	if from := at.device.storeOf(at.Shelf); len(from.faster) > 0 {
		select {
		case e.promotions <- promotion{from, at.ref}:
		default:
		}
	}
}

// promote moves the offered objects in batches, which share their syncs.
func (e *Engine) promote() {
	for {
		batches := map[*storeDevice][]book.Ref{}

		select {
		case first := <-e.promotions:
			batches[first.from] = []book.Ref{first.ref}
		case <-e.closed.Down():
			return
		}

		for range len(e.promotions) {
			next := <-e.promotions
			batches[next.from] = append(batches[next.from], next.ref)
		}

		for from, refs := range batches {
			if service := from.current.Load(); service != nil {
				e.migrate(service, refs, from.faster, promotionTier, &e.counters.engine.Promoted)
			}
		}
	}
}

// demote moves objects that are about to be evicted to the slower stores.
func (e *Engine) demote(from *storeService, victims []book.Ref) {
	e.migrate(from, victims, from.device.slower, 0, &e.counters.engine.Demoted)
}

// migrate copies objects to other stores, and removes them here once that is durable.
// One that cannot be copied stays where it is.
func (e *Engine) migrate(from *storeService, refs []book.Ref, to []*storeDevice, tier uint8, count *counter.Counter) {
	targets := inService(nil, to, conf.AllStores)
	if len(targets) == 0 {
		return
	}

	var copying errgroup.Group

	refs = distinct(refs)
	copies := make([]home, len(refs))
	copying.SetLimit(parallelMigrations)

	for index, ref := range refs {
		copying.Go(func() error {
			if object := e.openStored(from.device.book, ref); object != nil {
				copies[index] = e.copyToOneOf(targets, object, tier)
				object.Close()
			}

			return nil
		})
	}

	_ = copying.Wait() // none returns an error

	for index, at := range copies {
		// A book commits without the objects of a store that has failed.
		if at.book != nil && at.book.SyncUnlessStalled() == nil && at.book.Live(at.ref) {
			from.book.Evict(refs[index])
			count.Add(1)
		}
	}
}

// distinct leaves out repetitions, and keeps the order.
func distinct(refs []book.Ref) []book.Ref {
	seen := map[book.Ref]bool{}

	return slices.DeleteFunc(slices.Clone(refs), func(ref book.Ref) bool {
		repeated := seen[ref]
		seen[ref] = true

		return repeated
	})
}

// openStored opens an object without counting a hit or caching its head, or returns nil.
func (e *Engine) openStored(device *bookDevice, ref book.Ref) *Object {
	o := e.newObject()
	o.ticket = e.recent.Settled()
	q := query{anyKey: true, bans: e.bans.current()}

	if id := o.readHead(device, ref); id != memory.None && o.open(id, &q) {
		return o
	}

	o.Close()

	return nil
}

// copyToOneOf returns the home of the copy, which is zero if none was made.
func (e *Engine) copyToOneOf(targets []*storeService, object *Object, tier uint8) home {
	target := choose(slices.Clone(targets), conf.SelectSmooth, nil, &object.head.Description)
	if target == nil || target.stalled() || target.Congested() {
		return home{}
	}

	w := e.newWriter(object.head, entrance{
		ticket:      object.ticket,
		fetched:     e.order.ticketOf(object.head.Sequence),
		category:    e.categories.of(&object.head.Description),
		target:      target,
		predecessor: object,
		migrating:   true,
		tier:        tier,
	})
	defer w.Abort()

	if _, err := io.Copy(w, object.Reader(context.Background(), 0, -1)); err != nil || w.Commit() != nil {
		return home{}
	}

	return w.home
}
