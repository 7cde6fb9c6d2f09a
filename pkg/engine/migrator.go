package engine

import (
	"context"
	"io"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
)

const (
	// An object in a slower store is promoted when hits lift it to this eviction tier.
	promotionTier  = 2
	promotionQueue = 256

	parallelMigrations = 8
)

// promotion is an object that has turned hot in a slower store.
type promotion struct {
	from *storeDevice
	ref  book.Ref
}

// migrator moves objects between storage classes: to a slower store when they would be
// evicted, and back when they turn hot. It owns the queue of promotions, and reads and
// writes objects as any caller does, through the loader and the inserter.
type migrator struct {
	loader   *loader
	inserter *inserter
	counters *counter.Engine

	promotions chan promotion
	hasClasses atomic.Bool // some store demotes
}

func newMigrator(loader *loader, inserter *inserter, stores []*storeDevice, counters *counter.Engine) *migrator {
	m := &migrator{loader: loader, inserter: inserter, counters: counters, promotions: make(chan promotion, promotionQueue)}
	m.noteClasses(stores)

	return m
}

// noteClasses turns promotions on if any of the stores demotes.
func (m *migrator) noteClasses(stores []*storeDevice) {
	if slices.ContainsFunc(stores, func(store *storeDevice) bool { return len(store.slower.all()) > 0 }) {
		m.hasClasses.Store(true)
	}
}

// noteHit queues an object for its store if it is on probation, or for promotion if the hit has
// lifted it to a tier that is high enough.
func (m *migrator) noteHit(object *Object, tier uint8) {
	if object.location.book == nil {
		m.inserter.probation.noteHit(object)
	} else if tier >= promotionTier && m.hasClasses.Load() {
		m.offerPromotion(object.location)
	}
}

// linkStorageClasses tells each store which stores it demotes to, and which demote to it. The
// linked stores already know each other.
func linkStorageClasses(linked, added []*storeDevice) {
	link := func(fast, slow *storeDevice) {
		if fast.config.DemoteTo != "" && slow.matches(fast.config.DemoteTo) {
			fast.slower.add(slow)
			slow.faster.add(fast)
		}
	}

	for index, store := range added {
		for _, earlier := range slices.Concat(linked, added[:index]) {
			link(store, earlier)
			link(earlier, store)
		}
	}
}

// offerPromotion queues a promotion, unless the queue is full. An object that stays hot is
// offered again.
func (m *migrator) offerPromotion(at location) {
	if from := at.device.storeOf(at.Store); len(from.faster.all()) > 0 {
		select {
		case m.promotions <- promotion{from, at.ref}:
		default:
		}
	}
}

// promote moves the offered objects in batches, which share their syncs.
func (m *migrator) promote(stop <-chan struct{}) {
	for {
		batches := map[*storeDevice][]book.Ref{}

		select {
		case first := <-m.promotions:
			batches[first.from] = []book.Ref{first.ref}
		case <-stop:
			return
		}

		for range len(m.promotions) {
			next := <-m.promotions
			batches[next.from] = append(batches[next.from], next.ref)
		}

		for from, refs := range batches {
			if service := from.current.Load(); service != nil {
				m.migrate(service, refs, from.faster.all(), promotionTier, &m.counters.Promoted)
			}
		}
	}
}

// demote moves objects that are about to be evicted to the slower stores.
func (m *migrator) demote(from *onlineStore, victims []book.Ref) {
	m.migrate(from, victims, from.device.slower.all(), 0, &m.counters.Demoted)
}

// migrate copies objects to other stores, and removes the originals once the copies are
// durable. An object that cannot be copied stays where it is.
func (m *migrator) migrate(from *onlineStore, refs []book.Ref, to []*storeDevice, tier uint8, count *counter.Counter) {
	targets := inService(nil, to, conf.AllStores)
	if len(targets) == 0 {
		return
	}

	var copying errgroup.Group

	refs = distinct(refs)
	copies := make([]location, len(refs))
	copying.SetLimit(parallelMigrations)

	for index, ref := range refs {
		// A promoted object has had hits, so every store takes it.
		targets := m.inserter.probation.storesThatTake(from, ref, targets)
		if len(targets) == 0 {
			continue
		}

		copying.Go(func() error {
			if object := m.loader.openStored(from.device.book, ref); object != nil {
				copies[index] = m.copyToOneOf(targets, object, tier)
				object.Close()
			}

			return nil
		})
	}

	_ = copying.Wait() // none returns an error

	for index, at := range copies {
		// Check that the copy is still live: a commit discards the objects of a store that has
		// failed.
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

// copyToOneOf returns the location of the copy, which is zero if none was made.
func (m *migrator) copyToOneOf(targets []*onlineStore, object *Object, tier uint8) location {
	target := choose(slices.Clone(targets), conf.SelectSmooth, nil, &object.head.Description)
	if target == nil || target.stalled() || target.Congested() {
		return location{}
	}

	w := m.inserter.newWriter(object.head, insertPlan{
		ticket:      object.ticket,
		fetched:     m.inserter.order.ticketOf(object.head.Sequence),
		category:    m.loader.categories.of(&object.head.Description),
		target:      target,
		predecessor: object,
		migrating:   true,
		tier:        tier,
	})
	defer w.Abort()

	if _, err := io.Copy(w, object.Reader(context.Background(), 0, -1)); err != nil || w.Commit() != nil {
		return location{}
	}

	return w.location
}
