package inspect

import (
	"context"
	"errors"

	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/engine/internal/mount"
)

// State is the cache's state as read from the books, without a server.
type State struct {
	// Counters has every counter that a server has. The traffic and memory counters are 0.
	Counters []counter.Sample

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

	for _, selection := range selections {
		tally := newTally(selection, log.Book(selection.Book.ID).Offline)
		tally.unreadable = i.count(ctx, tally, cells)

		if err := ctx.Err(); err != nil {
			return State{}, err
		}

		tally.addTo(&state)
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

func (i Inspector) count(ctx context.Context, tally *tally, cells int) error {
	book, err := i.open(tally.Selection)
	if err != nil {
		return err
	}
	defer book.close()
	defer i.warnOfOmissions(book)

	return tally.count(ctx, book, cells)
}
