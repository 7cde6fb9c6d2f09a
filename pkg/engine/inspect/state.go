package inspect

import (
	"context"
	"errors"
	"slices"

	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/engine/internal/mount"
)

// State is the cache's state as read from the books, without a server.
type State struct {
	// Counters has the counters of a server, except for the backends' counters. The traffic and memory
	// counters are 0.
	Counters []counter.Sample

	// Stopped means that no server runs: a book is free that a server would have open. Otherwise only the
	// counters for which BooksTell is true are known.
	Stopped bool

	Devices []engine.DeviceStatus
	Maps    []engine.StoreMap

	// Unreadable has an error for each book that could not be read. No counter includes the
	// objects of those books.
	Unreadable error
}

// State reads the books, and divides the map of each store into the given number of cells. A
// device that cannot be opened is listed as offline.
func (i Inspector) State(ctx context.Context, cells int) (State, error) {
	selections, err := mount.Select(i.Env, i.IDs)
	if err != nil {
		return State{}, err
	}

	log, err := i.openStatelog()
	if err != nil {
		return State{}, err
	}

	var (
		state  State
		totals counter.Objects
	)

	inUse := i.InUse()

	for _, selection := range selections {
		tally := newTally(selection, log.Book(selection.Book.ID).Offline)
		tally.unreadable = i.count(ctx, tally, cells)

		if err := ctx.Err(); err != nil {
			return State{}, err
		}

		tally.addTo(&state)
		state.Stopped = state.Stopped || len(inUse) == 0 && tally.book.Online.Load() == 1
		state.Unreadable = errors.Join(state.Unreadable, tally.unreadable)
		totals.Objects.Add(tally.book.Objects.Load() - tally.book.Unreachable.Load())
		totals.Bans.Store(max(totals.Bans.Load(), tally.bans.Bans.Load()))
	}

	var general []counter.Sample
	for _, family := range []counter.Family{new(counter.HTTP), &totals, new(counter.Engine), new(counter.Memory)} {
		general = append(general, counter.Read(family, counter.Scope{})...)
	}

	state.Counters = append(general, state.Counters...)

	return state, nil
}

// storedGauges has the counters that State reads from the books, by family.
var storedGauges = map[string][]string{
	"MAIN":        {"bans"},
	"MSE4_BANJRN": {"g_bytes", "g_space", "g_bans"},
	"MSE4_BOOK": {
		"online", "g_objects", "g_slices", "g_slots_used", "g_slots_unused", "g_unreachable_objects", "g_journal_bytes", "g_journal_space",
	},
	"MSE4_STORE": {"online", "g_objects", "g_slices", "g_bytes_used", "g_bytes_unused", "g_bytes_fragmented", "g_reserve_bytes"},
}

// BooksTell reports whether a counter of a State was read from the books. Only a server knows the others.
func BooksTell(sample counter.Sample) bool {
	// Empty books do not show that the cache is empty, because a server may have objects in memory only.
	if sample.FullName() == "MAIN.n_object" {
		return sample.Value > 0
	}

	return slices.Contains(storedGauges[sample.Family], sample.Name)
}

func (i Inspector) count(ctx context.Context, tally *tally, cells int) error {
	book, err := i.open(tally.Selection)
	if err != nil {
		return err
	}
	defer book.close()
	defer i.warnOfOmissions(book)

	return tally.count(ctx, book, cells)
}
