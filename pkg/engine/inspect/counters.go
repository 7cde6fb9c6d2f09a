package inspect

import (
	"cmp"
	"context"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// State is what the books say while no server runs.
type State struct {
	// Counters has all that a server has. Those of traffic and memory are 0.
	Counters []counter.Sample

	Devices []engine.DeviceStatus
	Maps    []engine.StoreMap
}

// State reads the books, and maps each store in that many cells. A device that is
// not available is listed as offline.
func (i Inspector) State(ctx context.Context, cells int) (State, error) {
	selections, err := mount.Select(i.Env, i.IDs)
	if err != nil {
		return State{}, err
	}

	log, err := statelog.Open(i.opener().FS, i.Env, i.Instance)
	if err != nil {
		return State{}, err
	}

	var (
		state  State
		totals counter.Objects
	)

	for _, selection := range selections {
		tally := newTally(selection, log.Book(selection.Book.ID).Offline)

		one := i
		one.IDs = []string{selection.Book.ID}
		tally.problems[""] = one.eachBook(ctx, func(book *openBook) error { return tally.count(book, cells) })

		if err := ctx.Err(); err != nil {
			return State{}, err
		}

		tally.addTo(&state)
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

// tally is the state of one book.
type tally struct {
	mount.Selection
	book   counter.Book
	bans   counter.BanJournal
	stores map[string]*counter.Store
	maps   []engine.StoreMap

	// Both are by store ID, and by "" for the book.
	keptOffline map[string]string
	problems    map[string]error
}

func newTally(selection mount.Selection, keptOffline map[string]string) *tally {
	t := &tally{Selection: selection, stores: map[string]*counter.Store{}, keptOffline: keptOffline, problems: map[string]error{}}
	for _, store := range selection.Stores {
		t.stores[store.ID] = new(counter.Store)
	}

	return t
}

func (t *tally) count(book *openBook, cells int) error {
	var extents [format.MaxStores][]Extent

	err := book.Scan(func(object *ledger.Object) error {
		index := object.First.Extent.Store
		t.book.Objects.Add(1)
		t.book.SlotsUsed.Add(int64(len(object.Slots)))

		if counters := t.stores[book.Super.Stores[index].ID]; counters != nil {
			counters.Objects.Add(1)
			counters.BytesUsed.Add(object.Bytes())

			for _, extent := range append(object.Chunks, object.First.Extent) {
				extents[index] = append(extents[index], Extent{extent.Offset, extent.Length})
			}
		}

		return nil
	}, func(ledger.Fault) {})

	t.book.SlotsUnused.Store(int64(book.Super.Slots) - t.book.SlotsUsed.Load())
	t.book.JournalBytes.Store(int64(book.Journal.End - book.Super.JournalStart))
	t.book.JournalSpace.Store(book.Super.RingSize - t.book.JournalBytes.Load())

	for _, ban := range book.Bans {
		t.bans.Bans.Add(1)
		t.bans.Bytes.Add(ban.Size())
	}

	t.bans.Space.Store(book.Super.BanListSize - t.bans.Bytes.Load())

	for _, config := range t.Stores {
		opened, problem := book.opener.Store(&book.Super, config)
		if t.problems[config.ID] = problem; problem == nil {
			book.stores[opened.Index] = opened.Device
		}

		if index, listed := book.Super.StoreIndex(config.ID); listed {
			t.mapStore(config, book.Super.Stores[index].Size, extents[index], cells)
		}
	}

	return err
}

func (t *tally) mapStore(config conf.Store, size int64, extents []Extent, cells int) {
	counters, occupancy := t.stores[config.ID], store.NewOccupancy(size, cells)
	counters.BytesUnused.Store(size - format.StoreDataStart - counters.BytesUsed.Load())

	slices.SortFunc(extents, func(a, b Extent) int { return cmp.Compare(a.Offset, b.Offset) })

	at, minRun := int64(format.StoreDataStart), store.MinRun(size, config)

	for _, extent := range append(extents, Extent{Offset: size}) {
		occupancy.Add(format.Extent{Offset: extent.Offset, Length: extent.Length})

		if hole := extent.Offset - at; hole >= minRun {
			counters.Reserve.Add(hole)
		} else if hole > 0 {
			counters.BytesFragmented.Add(hole)
		}

		at = max(at, extent.Offset+extent.Length)
	}

	t.maps = append(t.maps, engine.StoreMap{Store: t.Book.ID + "." + config.ID, Size: size, Fill: occupancy.Fill})
}

func (t *tally) status(target mount.Target, id string, online *counter.Gauge) engine.DeviceStatus {
	status := engine.DeviceStatus{ID: target.Name, Kind: target.Kind(), Path: target.Path, Reason: t.keptOffline[id]}

	switch {
	case t.problems[id] != nil:
		status.Reason = t.problems[id].Error()
	case id != "" && t.book.Online.Load() == 0:
		status.Reason = "its book is offline"
	case status.Reason == "":
		status.Online = true
		online.Store(1)
	}

	return status
}

func (t *tally) addTo(state *State) {
	var stores []counter.Sample

	state.Devices = append(state.Devices, t.status(mount.BookTarget(t.Book), "", &t.book.Online))

	for _, config := range t.Stores {
		counters := t.stores[config.ID]

		status := t.status(mount.StoreTarget(t.Book.ID, config), config.ID, &counters.Online)
		if state.Devices = append(state.Devices, status); !status.Online {
			t.book.Unreachable.Add(counters.Objects.Load())
		}

		stores = append(stores, counter.Read(counters, counter.Scope{Book: t.Book.ID, Store: config.ID})...)
	}

	scope := counter.Scope{Book: t.Book.ID}
	state.Counters = slices.Concat(state.Counters, counter.Read(&t.book, scope), counter.Read(&t.bans, scope), stores)
	state.Maps = append(state.Maps, t.maps...)
}
