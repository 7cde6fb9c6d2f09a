package engine

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/format"
)

// Placement says where an object should go. Zero values take the configured defaults.
type Placement struct {
	Category  string           // a leaf's dotted path
	Stores    string           // a tag, a book's or store's ID, or conf.NoStores
	Weighting conf.StoreSelect // replaces the category's store_select
}

// HasStores reports whether a tag, a book's ID or a store's ID matches a configured store.
func (e *Engine) HasStores(tag string) bool { return e.books.hasStores(tag) }

// HasCategory reports whether a dotted path names a leaf category.
func (e *Engine) HasCategory(path string) bool {
	_, err := e.categories.named(path)

	return err == nil
}

// usualStores is how many stores a placer can compare without allocating.
const usualStores = 32

// placer chooses the store for each new object. It only reads the state of the stores.
type placer struct {
	books         bookList
	counters      *counter.Engine
	defaultStores string
	shortlived    time.Duration

	hasClasses *atomic.Bool // some store demotes to another
	largest    atomic.Int64 // the size of the largest store that draw has met
}

// chooseStore returns the store for a new object, or nil if it stays in memory.
func (p *placer) chooseStore(category *category, placement Placement, description *format.Description, life time.Duration) (*onlineStore, error) {
	selector := cmp.Or(placement.Stores, conf.AllStores)
	if placement.Stores == "" && placement.Category == "" {
		selector = cmp.Or(p.defaultStores, conf.AllStores)
	}

	if selector != conf.AllStores && selector != conf.NoStores && !p.books.hasStores(selector) {
		return nil, fmt.Errorf("%w: %q", ErrNoStore, selector)
	}

	counters := p.counters
	stores, weighting := category.stores.all(), cmp.Or(placement.Weighting, category.weighting)

	var (
		because    *counter.Counter
		scratch    [usualStores]*onlineStore
		candidates []*onlineStore
	)

	if drawn := p.draw(stores, selector, weighting, description); drawn != nil {
		candidates = append(scratch[:0], drawn)
	} else {
		candidates = inService(scratch[:0], stores, selector)
	}

	switch {
	case selector == conf.NoStores:
		because = &counters.ChoseNone
	case len(candidates) == 0:
		because = &counters.NoStores
	case life < p.shortlived:
		because = &counters.Shortlived
	default:
		chosen := choose(candidates, weighting, &category.turn, description)

		switch {
		case chosen == nil:
			because = &counters.NoRoom
		case !description.IsParent() && chosen.Congested():
			// A parent is small and waits instead: if it stayed in memory, a restart would cost all its slices.
			because = &counters.QueueTooLong
		default:
			return chosen, nil
		}
	}

	because.Add(1)

	return nil, nil
}

// draw picks a store with the same odds as choose, but without looking at every store: it draws
// one at random, and keeps it with a chance that follows its weight. It may give up, and return nil.
func (p *placer) draw(stores []*storeDevice, selector string, weighting conf.StoreSelect, description *format.Description) *onlineStore {
	const fewStores, draws = 3, 8

	if len(stores) <= fewStores || weighting == conf.SelectRoundRobin || p.hasClasses.Load() {
		return nil
	}

	for range draws {
		service := stores[rand.IntN(len(stores))].selected(selector)
		if service == nil {
			continue
		}

		largest := p.largest.Load()
		if service.Size > largest {
			p.largest.Store(service.Size)

			return nil
		}

		if rand.Int64N(weightOf(weighting, largest, largest)) < service.weight(weighting) && service.hasRoom(description) {
			return service
		}
	}

	return nil
}

// selected returns the store's service if the selector names it and it can take objects now, or nil.
func (s *storeDevice) selected(selector string) *onlineStore {
	if service := s.current.Load(); service != nil && !service.stalled() && s.matches(selector) {
		return service
	}

	return nil
}

// inService appends the selected stores that can take objects now.
func inService(into []*onlineStore, stores []*storeDevice, selector string) []*onlineStore {
	for _, store := range stores {
		if service := store.selected(selector); service != nil {
			into = append(into, service)
		}
	}

	return into
}

// choose picks a store that has room for the object, or returns nil. It skips a store that
// another candidate demotes to, since that store is meant for demoted objects. choose
// overwrites candidates, and uses turn only for round-robin.
func choose(candidates []*onlineStore, weighting conf.StoreSelect, turn *atomic.Uint64, description *format.Description) *onlineStore {
	candidates = slices.DeleteFunc(candidates, func(service *onlineStore) bool { return !service.hasRoom(description) })

	var scratch [usualStores]*onlineStore

	fastest := scratch[:0]

	for _, service := range candidates {
		if !slices.ContainsFunc(service.device.faster.all(), func(faster *storeDevice) bool { return slices.Contains(candidates, faster.current.Load()) }) {
			fastest = append(fastest, service)
		}
	}

	switch {
	case len(fastest) == 0:
		return nil
	case len(fastest) == 1:
		return fastest[0]
	case weighting == conf.SelectRoundRobin:
		return fastest[turn.Add(1)%uint64(len(fastest))]
	}

	var (
		chosen *onlineStore
		total  int64
	)

	for _, service := range fastest {
		weight := service.weight(weighting)
		total += weight

		if rand.Int64N(total) < weight {
			chosen = service
		}
	}

	return chosen
}

func (s *onlineStore) weight(weighting conf.StoreSelect) int64 {
	return weightOf(weighting, s.Size, s.RoughlyUnused())
}

func weightOf(weighting conf.StoreSelect, size, unused int64) int64 {
	switch weighting {
	case conf.SelectSize:
		return size
	case conf.SelectAvailable:
		return max(unused, 1)
	case conf.SelectFlat:
		return 1
	}

	return size + unused
}

// mostOfStore is the share of a store that one object may take.
const mostOfStore = 0.9

// room describes the store to its quota. The cleaner evicts to keep its reserve, in
// steps of up to that size, so twice the reserve does not count as free.
func (s *onlineStore) room() quota.Room {
	return quota.Room{Size: s.Size, Free: s.Unused() - 2*s.Target}
}

// hasRoom reports whether an object fits beside the held bytes, which cannot be evicted, and
// within the quota for unfinished bodies.
func (s *onlineStore) hasRoom(description *format.Description) bool {
	size := description.Size
	if size > maxInlineBody && (float64(size+s.Held()) > mostOfStore*float64(s.Size) || !s.incoming.Allows(size, s.room())) {
		return false
	}

	return s.fits(description, size)
}

// fits reports whether the store and its book can hold a body of that size at all.
func (s *onlineStore) fits(description *format.Description, size int64) bool {
	maxChunks := int64(s.book.MaxChunks(descriptionLength(description)))

	return maxChunks >= 0 && float64(size) <= mostOfStore*float64(s.Size) &&
		size/min(s.Config.AllocChunkSize, s.MaxExtent()) <= maxChunks
}
