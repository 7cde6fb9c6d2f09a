package book

import (
	"slices"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// StoreState is what a book keeps in memory for one of its stores. It exists
// while the store is offline too, because the store's objects stay in the book.
type StoreState struct {
	*store.Space
	ID     string
	Policy *evict.Policy // the index's lock guards it

	// Online is the open store, or nil while the store is offline.
	Online atomic.Pointer[store.Store]
}

// answers reports whether the store is online and not stalled.
func (s *StoreState) answers() bool {
	online := s.Online.Load()

	return online != nil && !online.Stalled().Raised()
}

// admit returns the heat of a new object, which starts in leastTier or above.
func (s *StoreState) admit(first *format.Quickslot, size int64, leastTier uint8) evict.Heat {
	heat := s.Policy.Admit(identityOf(first.KeyHash, first.Variant), size)
	if heat.Tier() < leastTier {
		return s.Policy.Restore(leastTier, 0)
	}

	return heat
}

// storeSet has a book's stores by their index in the superblock, and nil for an unused
// index. It does not change while the book is open, so it needs no lock.
type storeSet [format.MaxStores]*StoreState

func newStoreSet(super *format.Superblock, options Options, bookStalled *signals.Alarm) (*storeSet, error) {
	stores := new(storeSet)

	for index, entry := range super.Stores {
		if entry.UID == 0 {
			continue
		}

		// A store that has left the configuration keeps its objects, in case it is put back.
		config, counters := conf.DefaultStore(entry.ID, "", entry.Size), new(counter.Store)
		if at := slices.IndexFunc(options.Config.Stores, func(store conf.Store) bool { return store.ID == entry.ID }); at >= 0 {
			config, counters = options.Config.Stores[at], options.Counters.Stores[entry.ID]
		}

		space, err := store.NewSpace(uint8(index), entry.Size, config, counters, bookStalled)
		if err != nil {
			return nil, err
		}

		counters.Objects.Store(0)
		counters.Slices.Store(0)
		stores[index] = &StoreState{Space: space, ID: entry.ID, Policy: evict.NewPolicy(options.Eviction, entry.Size, int64(super.Slots))}
	}

	return stores, nil
}

// anyNeedsRoom reports whether a store that answers is short of free runs.
func (stores *storeSet) anyNeedsRoom() bool {
	for _, state := range stores {
		if state != nil && state.answers() {
			if shortfall, _ := state.Shortfall(); shortfall > 0 {
				return true
			}
		}
	}

	return false
}
