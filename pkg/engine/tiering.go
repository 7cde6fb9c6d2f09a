package engine

import (
	"context"
	"io"
	"sync/atomic"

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

// offerPromotion never waits. An object that stays hot is offered again.
func (e *Engine) offerPromotion(at home) {
	if from := at.device.storeOf(at.Shelf); len(from.faster) > 0 {
		select {
		case e.promotions <- promotion{from, at.ref}:
		default:
		}
	}
}

func (e *Engine) promote() {
	for {
		batches := map[*storeDevice][]book.Ref{}
		seen := map[promotion]bool{}

		for more := true; more; more = len(e.promotions) > 0 && len(seen) < promotionQueue {
			select {
			case next := <-e.promotions:
				if !seen[next] {
					seen[next], batches[next.from] = true, append(batches[next.from], next.ref)
				}
			case <-e.closed.Down():
				return
			}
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
	seen := map[book.Ref]bool{}

	var distinct []book.Ref

	for _, victim := range victims {
		if !seen[victim] {
			seen[victim], distinct = true, append(distinct, victim)
		}
	}

	e.migrate(from, distinct, from.device.slower, 0, &e.counters.engine.Demoted)
}

// migrate copies objects to other stores, and removes them here once that is durable.
func (e *Engine) migrate(from *storeService, refs []book.Ref, to []*storeDevice, tier uint8, count *counter.Counter) {
	var (
		copying errgroup.Group
		turn    atomic.Uint64
	)

	copies := make([]home, len(refs))
	copying.SetLimit(parallelMigrations)

	for index, ref := range refs {
		copying.Go(func() error {
			if object := e.openStored(from.device.book, ref); object != nil {
				defer object.Close()

				if target := choose(inService(nil, to, conf.AllStores), conf.SelectSmooth, &turn, &object.head.Description); target != nil {
					copies[index] = e.copyTo(target, object, tier)
				}
			}

			return nil
		})
	}

	_ = copying.Wait() // an object that could not be copied stays where it is

	for index, at := range copies {
		if at.book != nil && at.book.Sync() == nil {
			from.book.Evict(refs[index])
			count.Add(1)
		}
	}
}

// openStored opens an object without counting a hit or caching its head, or returns nil.
func (e *Engine) openStored(device *bookDevice, ref book.Ref) *Object {
	o := e.newObject()
	o.ticket = e.recent.Settled()
	q := query{bans: e.bans.current()}

	if id := e.readHead(device, ref, &o.head); id != memory.None && o.open(id, &q) {
		return o
	}

	o.Close()

	return nil
}

func (e *Engine) copyTo(target *storeService, object *Object, tier uint8) home {
	if target.Congested() {
		return home{}
	}

	w := e.newWriter(object.head, entrance{
		ticket:      object.ticket,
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
