package inspect

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// tally collects the counters, store maps and problems of one book.
type tally struct {
	mount.Selection
	book   counter.Book
	bans   counter.BanJournal
	stores map[string]*counter.Store
	maps   []engine.StoreMap

	keptOffline   map[string]string // why the statelog keeps devices offline, by store ID; "" is the book
	unreadable    error
	storeProblems map[string]error
}

var errBookOffline = errors.New("its book is offline")

func newTally(selection mount.Selection, keptOffline map[string]string) *tally {
	t := &tally{Selection: selection, stores: map[string]*counter.Store{}, keptOffline: keptOffline, storeProblems: map[string]error{}}
	for _, store := range selection.Stores {
		t.stores[store.ID] = new(counter.Store)
	}

	return t
}

func (t *tally) count(ctx context.Context, book *openBook, cells int) error {
	var extents [format.MaxStores][]Extent

	err := book.Scan(func(object *ledger.Object) error {
		index := object.First.Extent.Store
		countObject(object, &t.book.Objects, &t.book.Slices)
		t.book.SlotsUsed.Add(int64(len(object.Slots)))

		if counters := t.stores[book.Super.Stores[index].ID]; counters != nil {
			countObject(object, &counters.Objects, &counters.Slices)
			counters.BytesUsed.Add(object.Bytes())

			for _, extent := range append(object.Chunks, object.First.Extent) {
				extents[index] = append(extents[index], Extent{extent.Offset, extent.Length})
			}
		}

		return ctx.Err()
	}, func(ledger.Fault) { book.omissions.uncounted++ })

	t.countFreeSpace(book)

	for _, config := range t.Stores {
		opened, problem := book.opener.Store(&book.Super, config)
		if problem == nil {
			_ = opened.Device.Close() // it was only read
		}

		t.storeProblems[config.ID] = problem

		if index, listed := book.Super.StoreIndex(config.ID); listed {
			t.mapStore(config, book.Super.Stores[index].Size, extents[index], cells)
		}
	}

	return err
}

func countObject(object *ledger.Object, objects, slices *counter.Gauge) {
	if object.First.SliceOf != 0 {
		slices.Add(1)
	} else {
		objects.Add(1)
	}
}

// countFreeSpace sets the counters of free slots and of journal space.
func (t *tally) countFreeSpace(book *openBook) {
	t.book.SlotsUnused.Store(int64(book.Super.Slots) - t.book.SlotsUsed.Load())
	t.book.JournalBytes.Store(int64(book.Journal.End - book.Super.JournalStart))
	t.book.JournalSpace.Store(book.Super.RingSize - t.book.JournalBytes.Load())

	for _, ban := range book.Bans {
		t.bans.Bans.Add(1)
		t.bans.Bytes.Add(ban.Size())
	}

	t.bans.Space.Store(book.Super.BanListSize - t.bans.Bytes.Load())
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

	t.maps = append(t.maps, engine.StoreMap{Store: conf.StoreName(t.Book.ID, config.ID), Size: size, Fill: occupancy.Fill})
}

// statusOf returns a device's status, and sets its online gauge. If the device has a problem
// now, that is reported in preference to the statelog's reason.
func statusOf(target mount.Target, problem error, keptOffline string, online *counter.Gauge) engine.DeviceStatus {
	status := engine.DeviceStatus{ID: target.Name, Kind: target.Kind(), Path: target.Path, Reason: keptOffline}
	if problem != nil {
		status.Reason = problem.Error()
	}

	if status.Reason == "" {
		status.Online = true
		online.Store(1)
	}

	return status
}

func (t *tally) addTo(state *State) {
	var stores []counter.Sample

	book := statusOf(mount.BookTarget(t.Book), t.unreadable, t.keptOffline[""], &t.book.Online)
	state.Devices = append(state.Devices, book)

	for _, config := range t.Stores {
		counters := t.stores[config.ID]

		problem := t.storeProblems[config.ID]
		if problem == nil && !book.Online {
			problem = errBookOffline
		}

		status := statusOf(mount.StoreTarget(t.Book.ID, config), problem, t.keptOffline[config.ID], &counters.Online)
		if !status.Online {
			t.book.Unreachable.Add(counters.Objects.Load())
		}

		state.Devices = append(state.Devices, status)
		stores = append(stores, counter.Read(counters, counter.Scope{Book: t.Book.ID, Store: config.ID})...)
	}

	scope := counter.Scope{Book: t.Book.ID}
	state.Counters = slices.Concat(state.Counters, counter.Read(&t.book, scope), counter.Read(&t.bans, scope), stores)
	state.Maps = append(state.Maps, t.maps...)
}
