package engine

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/governor"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/recent"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/watchdog"
)

const keyLocks = 256

// Options holds what the configuration does not. The zero value is fine.
type Options struct {
	// Instance selects the statelog, where several caches share its folder.
	Instance string

	// Logger is told of damage, and of devices that fail. It may be nil.
	Logger *slog.Logger

	// CompileBan gives bans their meaning. Without it none can be added, and one
	// that is found in a book covers every older object.
	CompileBan BanCompiler

	// FS is where the devices are. The default is the machine's own files.
	FS aio.FS

	// Now reads the wall clock, by which lifetimes are judged. The default is time.Now.
	Now func() time.Time

	// FixedMemory makes memory_target the size of the memory cache alone. Without it
	// the target bounds the process, whose garbage collector the engine then paces.
	FixedMemory bool
}

// Engine is an open cache.
type Engine struct {
	env     conf.Env
	options Options
	logger  *slog.Logger
	opener  mount.Opener
	seed    uint64
	clock   *clock.Clock

	watchdog   *watchdog.Watchdog
	memory     *memory.Cache
	governor   *governor.Governor
	budget     budget
	categories categories
	books      []*bookDevice
	statelog   *statelog.Log
	backlogs   backlogs
	sequence   book.Sequence

	recent *recent.Log
	order  fetchOrder
	bans   banList
	loads  loads

	// Locks are taken in this order: a book's operating, sizing, returning, that of
	// recent, a key's, and then those of the books and of memory.

	// sizing is held while the memory target is shared out. It never waits for a drive.
	sizing  sync.Mutex
	started bool

	// returning keeps a book from returning in the middle of an invalidation.
	returning latch.RWMutex

	// keys lets the objects with one key enter one at a time.
	keys [keyLocks]sync.Mutex

	promotions chan promotion // nil unless some store demotes
	objects    sync.Pool
	counters   counters
	closed     *latch.Latch
	workers    sync.WaitGroup
	closing    sync.Once
}

// Open recovers the environment's books and starts the background work. A device
// that is not available stays offline, unless it is required or another process
// has it.
func Open(env conf.Env, options Options) (*Engine, error) {
	opener := mount.NewOpener(options.FS, aio.ReadWrite, options.Logger)

	e := &Engine{env: env, options: options, logger: opener.Logger, opener: opener, seed: rand.Uint64(), closed: latch.New()}
	e.clock = clock.New(options.Now)
	e.objects.New = func() any { return &Object{engine: e, stripe: counter.NewStripe()} }

	e.watchdog = watchdog.New(opener.FS, env.IOTimeout, e.logger)
	e.opener.FS = e.watchdog

	e.describeDevices()
	e.categories = newCategories(env, e.books)

	if err := e.openMemory(); err != nil {
		return nil, err
	}

	e.recent = recent.New(e.budget.maxBans, &e.sequence)
	e.order.init(e.governor.Target())
	e.bans.init()

	if err := e.openDevices(); err != nil {
		return nil, errors.Join(err, e.Close())
	}

	firstSequence := e.sequence.Last()

	e.workers.Go(func() { e.dropMisdated(firstSequence) })
	e.workers.Go(func() { e.governor.Run(e.closed.Down()) })
	e.workers.Go(func() { e.backlogs.keepSaved(e.statelog, e.logger, e.closed.Down()) })
	e.workers.Go(e.tidyMemory)
	e.workers.Go(e.sweepBans)

	if e.promotions != nil {
		e.workers.Go(e.promote)
	}

	return e, nil
}

// Close makes everything durable, leaves the books clean and releases the devices.
// A device that answers nothing for five seconds is given up, and that is an error.
// Objects that are still open keep what they have in memory.
func (e *Engine) Close() error {
	_ = e.closed.Trip(ErrClosed)

	e.watchdog.Limit(stopTimeout)

	// The cleaners stop first, since they may be writing to another book's stores.
	_ = eachBook(e.books, (*bookDevice).stopCleaners)

	// Only the first Close may write the statelog, which passes to the next process with
	// the devices. The second save writes only if a book fails as it stops.
	save := func() error { return nil }
	if e.started {
		e.closing.Do(func() { save = func() error { return e.backlogs.save(e.statelog, true) } })
	}

	err := errors.Join(save(), eachBook(e.books, e.stopForClose), save())

	e.workers.Wait()
	e.watchdog.Close()
	e.memory.SetLimit(0)

	return err
}

// Sync returns once everything committed so far is durable.
func (e *Engine) Sync() error {
	return eachBook(e.books, func(device *bookDevice) error {
		if current := device.current.Load(); current != nil {
			return current.Sync()
		}

		return nil
	})
}

// hash places a key in memory. The seed keeps clients from choosing collisions.
func (e *Engine) hash(key []byte) uint64 {
	return xxh3.HashSeed(key, e.seed)
}
