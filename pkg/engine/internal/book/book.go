package book

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// ErrClosed says that the book was taken out of service without a fault.
var ErrClosed = errors.New("the book is offline")

// Counters are a book's counters. The caller keeps them, so that they carry on when
// the book is closed and opened again.
type Counters struct {
	Book    counter.Book
	Bans    counter.BanJournal
	Stores  map[string]*counter.Store // by store ID
	Objects *counter.Objects          // shared by the whole cache
}

// Options says how to run a book.
type Options struct {
	Config   conf.Book
	Eviction conf.Eviction
	Unfolded int64 // bytes of journal that may wait in memory for a checkpoint
	Sequence *Sequence
	Clock    *clock.Clock // nil for the system's clock
	Counters *Counters
	Logger   *slog.Logger
}

// Book is an open book. Its own methods are the jobs that need several of its parts.
type Book struct {
	*signals.Breaker // trips when the book fails or is closed
	*Index
	*Committer
	*BanList

	UID      format.UID
	Term     uint64
	Geometry format.Geometry

	device    *watchdog.Device
	counters  *Counters
	tagLoader *tagLoader
	workers   sync.WaitGroup
}

// Open recovers a book from its image. The book then owns the image's device.
func Open(image *ledger.Image, options Options) (*Book, error) {
	if options.Clock == nil {
		options.Clock = clock.New(nil)
	}

	down, device := signals.NewBreaker(), watchdog.Of(image.Device)
	pending := newPendingBatch(image.Super.Geometry)

	stores, err := newStoreSet(&image.Super, options, device.Stalled())
	if err != nil {
		return nil, err
	}

	index, err := newIndex(&image.Super, options, stores, pending, down)
	if err != nil {
		return nil, err
	}

	writer, tagged, err := recoverImage(image, index, options)
	if err != nil {
		return nil, err
	}

	b := &Book{
		Breaker:   down,
		Index:     index,
		Committer: newCommitter(writer, options, index, stores, pending, down, device.Stalled()),
		BanList:   newBanList(image.Bans, image.Super.BanListSize, pending),
		UID:       image.Super.UID,
		Term:      image.Super.Term,
		Geometry:  image.Super.Geometry,
		device:    device,
		counters:  options.Counters,
		tagLoader: newTagLoader(index, tagged),
	}

	b.workers.Go(b.commitLoop)
	b.workers.Go(b.checkpointLoop)
	b.workers.Go((&housekeeper{index: index, committer: b.Committer, down: down}).run)
	b.workers.Go(func() { b.tagLoader.run(b.descriptions()) })

	return b, nil
}

// Info describes the book's device.
func (b *Book) Info() aio.Info { return b.device.Info() }

// Stalled is raised while the book's device does not answer.
func (b *Book) Stalled() *signals.Alarm { return b.device.Stalled() }

// GivenUp trips when the book's device has hung for too long.
func (b *Book) GivenUp() *signals.Breaker { return b.device.Breaker }

// Close commits the pending batch, marks the book clean and closes its device. If the
// book has failed, Close only closes the device. The caller closes the stores
// afterwards, because the last commit may have to sync them.
func (b *Book) Close() error {
	for first := uint32(0); first < b.End() && b.Err() == nil; first += scanBatch {
		b.saveTiers(first, first+scanBatch)
		b.Throttle()
	}

	err := b.Sync()

	if reason := b.Trip(ErrClosed); !errors.Is(reason, ErrClosed) {
		err = reason
	}

	b.workers.Wait()

	if err == nil {
		err = b.markClean()
	}

	return errors.Join(err, b.device.Close())
}

// failOn takes the book out of service if err is not nil. It then returns the book's
// first failure, which may be an earlier one.
func failOn(down *signals.Breaker, doing string, err error) error {
	if err == nil {
		return nil
	}

	return down.Trip(fmt.Errorf("%s: %w", doing, err))
}
