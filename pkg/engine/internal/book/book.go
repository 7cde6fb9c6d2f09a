// Package book is the index of one book in memory, and the one way to change it.
//
// A change takes effect in memory at once and lines up for the next commit, in the
// same order. A commit first syncs the stores that its objects lie in, then writes
// the journal, and only then lets go of the space that it frees.
//
// Locks are taken in this order: the book's, then a store's map or a policy's.
package book

import (
	"errors"
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/store"
	"mse/pkg/engine/internal/tags"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// ErrClosed says that the book was taken out of service without a fault.
var ErrClosed = errors.New("the book is offline")

// objectsPerBucket trades a longer search for two bytes of index an object.
const objectsPerBucket = 2

// Counters are those of one book. They outlast its stretches of service.
type Counters struct {
	Book    counter.Book
	Bans    counter.BanJournal
	Stores  map[string]*counter.Store // by ID
	Objects *counter.Objects          // of the whole cache
}

// Options says how to run a book.
type Options struct {
	Config   conf.Book
	Eviction conf.Eviction
	Unfolded int64 // see ledger.Limits
	Sequence *Sequence
	Clock    *clock.Clock // nil for the system's
	Counters *Counters
	Logger   *slog.Logger
}

// Shelf is what a book knows of one of its stores, online or not.
type Shelf struct {
	*store.Space
	ID     string
	Policy *evict.Policy

	// Store is nil while the store is offline.
	Store atomic.Pointer[store.Store]
}

// Book is a book in service.
type Book struct {
	*latch.Latch // trips when the book fails or is closed

	UID      format.UID
	Term     uint64
	Geometry format.Geometry

	options  Options
	counters *Counters
	secret   uint64
	device   *watchdog.Device
	writer   *ledger.Writer
	shelves  [format.MaxStores]*Shelf
	entries  *offheap.Table[entry]
	laps     laps

	// storeStalled is raised while a commit waits for a stalled store.
	storeStalled *latch.Alarm

	workers    sync.WaitGroup
	tagsLoaded chan struct{}
	lowOnSlots latch.Bell
	indexLimit atomic.Int64

	mu     sync.RWMutex
	slots  *offheap.Numbers
	index  *offheap.Chains
	chains map[uint32]chain
	tags   *tags.Index
	unread []Ref // the objects whose tags have yet to be read into the index
	bans   []format.Ban
	line   line
}

// Open recovers a book from its image. The book then owns the image's device.
func Open(image *ledger.Image, options Options) (*Book, error) {
	if options.Clock == nil {
		options.Clock = clock.New(nil)
	}

	b := &Book{
		Latch:        latch.New(),
		UID:          image.Super.UID,
		Term:         image.Super.Term,
		Geometry:     image.Super.Geometry,
		options:      options,
		counters:     options.Counters,
		secret:       image.Super.Secret,
		device:       watchdog.Of(image.Device),
		storeStalled: latch.NewAlarm(),
		tagsLoaded:   make(chan struct{}),
		lowOnSlots:   latch.NewBell(),
		chains:       map[uint32]chain{},
		bans:         slices.Clone(image.Bans),
		line:         newLine(image.Super.Geometry),
	}

	b.indexLimit.Store(math.MaxInt64)

	if err := errors.Join(b.reserveTables(), b.makeShelves(&image.Super)); err != nil {
		return nil, err
	}

	var err error
	if b.unread, err = b.recover(image); err != nil {
		return nil, err
	}

	b.workers.Go(b.commitLoop)
	b.workers.Go(b.checkpointLoop)
	b.workers.Go(b.keepHouse)
	b.workers.Go(b.loadTags)

	return b, nil
}

func (b *Book) reserveTables() (err error) {
	config, slots := b.options.Config, b.Geometry.Slots
	quickslotPages := offheap.Pages{Reserved: config.QuickslotReservedHugepages, Transparent: config.QuickslotHugepages}
	slotPages := offheap.Pages{Reserved: config.SlotReservedHugepages, Transparent: config.SlotHugepages}

	if b.entries, err = offheap.NewTable[entry](int(slots), quickslotPages); err != nil {
		return err
	}

	if b.laps.Table, err = offheap.NewTable[uint16](int(slots), offheap.Pages{}); err != nil {
		return err
	}

	if b.index, err = offheap.NewChains((*members)(b.entries), int(slots), objectsPerBucket, quickslotPages); err != nil {
		return err
	}

	if b.slots, err = offheap.NewNumbers(slots); err != nil {
		return err
	}

	if b.tags, err = tags.New(slots, tags.Shape{KeyBits: config.YkeyKeyBits, OwnerBits: config.YkeySlotBits, Pages: slotPages}); err != nil {
		return err
	}

	if quickslotPages != (offheap.Pages{}) || slotPages != (offheap.Pages{}) {
		b.options.Logger.Info("asked for huge pages", "book", config.ID,
			"quickslots", b.entries.Granted.String(), "slots", b.tags.Pages().String())
	}

	return nil
}

func (b *Book) makeShelves(super *format.Superblock) error {
	for index, entry := range super.Stores {
		if entry.UID == 0 {
			continue
		}

		// A store that has left the configuration keeps its objects, out of reach.
		config, counters := conf.DefaultStore(entry.ID, "", entry.Size), new(counter.Store)
		if at := slices.IndexFunc(b.options.Config.Stores, func(store conf.Store) bool { return store.ID == entry.ID }); at >= 0 {
			config, counters = b.options.Config.Stores[at], b.counters.Stores[entry.ID]
		}

		space, err := store.NewSpace(uint8(index), entry.Size, config, counters, b.extentOf)
		if err != nil {
			return err
		}

		counters.Objects.Store(0)
		b.shelves[index] = &Shelf{Space: space, ID: entry.ID, Policy: evict.NewPolicy(b.options.Eviction, entry.Size, int64(super.Slots))}
	}

	return nil
}

// Shelf returns the shelf of the store with that index, or nil.
func (b *Book) Shelf(index uint8) *Shelf { return b.shelves[index] }

// Super returns the superblock as it was last written.
func (b *Book) Super() format.Superblock { return b.writer.Super() }

// Info describes the device.
func (b *Book) Info() aio.Info { return b.device.Info() }

// Stalled is raised while the book's device does not answer.
func (b *Book) Stalled() *latch.Alarm { return b.device.Stalled() }

// GivenUp trips when the device has hung for too long.
func (b *Book) GivenUp() *latch.Latch { return b.device.Latch }

// SetStores durably changes the superblock's record of the stores.
func (b *Book) SetStores(change func(*[format.MaxStores]format.StoreEntry)) error {
	return b.failOn("writing the superblock", b.writer.SetStores(change))
}

// Close commits what is lined up, leaves the book clean and closes its device. A
// book that has failed is only closed. The stores are the caller's to close after.
func (b *Book) Close() error {
	for first := uint32(0); first < b.End() && b.Err() == nil; first += scanBatch {
		b.saveTiers(first, first+scanBatch)
		b.AwaitLine()
	}

	err := b.Sync()

	if reason := b.Trip(ErrClosed); !errors.Is(reason, ErrClosed) {
		err = reason
	}

	b.workers.Wait()

	if err == nil {
		err = b.writer.Finish()
	}

	return errors.Join(err, b.device.Close())
}
