package engine

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/watchdog"
)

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
	// The engine only connects its parts, and none of them refers back to it. The first
	// group is the state that they share. A part in the second group calls only the
	// parts above it. docs/architecture.md has the order of their locks.

	memory     *memoryCache
	books      bookList
	categories categories
	budget     budget
	sequence   book.Sequence
	clock      *clock.Clock
	counters   counters

	placer      *placer
	parents     *parentIndex
	probation   *probation
	invalidator *invalidator
	loader      *loader
	inserter    *inserter
	migrator    *migrator
	admitter    *admitter
	slicer      *slicer
	supervisor  *supervisor

	closed  *signals.Breaker
	workers sync.WaitGroup
}

// Open recovers the environment's books and starts the background work. A device
// that is not available stays offline, unless it is required or another process
// has it.
func Open(env conf.Env, options Options) (*Engine, error) {
	opener := mount.NewOpener(options.FS, aio.ReadWrite, options.Logger)
	dog := watchdog.New(opener.FS, env.IOTimeout, opener.Logger)
	opener.FS = dog

	e := &Engine{clock: clock.New(options.Now), closed: signals.NewBreaker()}
	e.books = newBookList(env.Books, dog, &e.counters.objects)
	e.categories = newCategories(env, e.books)
	e.budget = budget{books: e.books, logger: opener.Logger, fixed: options.FixedMemory}

	if err := e.budget.open(env, e.categories.root, &e.counters.memory); err != nil {
		return nil, err
	}

	e.memory = &memoryCache{Cache: e.budget.memory, seed: rand.Uint64()}

	log, err := openStatelog(dog, env, options.Instance, opener.Logger)
	if err != nil {
		dog.Close()

		return nil, err
	}

	e.connect(env, options.CompileBan, log, opener.Logger)
	e.supervisor = &supervisor{
		env: env, books: e.books, budget: &e.budget, invalidator: e.invalidator, migrator: e.migrator, statelog: log,
		sequence: &e.sequence, clock: e.clock, logger: opener.Logger, closed: e.closed, opener: opener, watchdog: dog,
	}

	if err := e.supervisor.start(); err != nil {
		return nil, errors.Join(err, e.Close())
	}

	e.startWorkers(log, opener.Logger)

	return e, nil
}

// connect creates the parts that handle objects, and gives each what it may touch.
func (e *Engine) connect(env conf.Env, compile BanCompiler, log *statelog.Log, logger *slog.Logger) {
	e.placer = &placer{books: e.books, counters: &e.counters.engine, defaultStores: env.DefaultStores, shortlived: env.Shortlived}

	e.parents = &parentIndex{memory: e.memory, books: e.books}

	e.probation = &probation{memory: e.memory, books: e.books, budget: &e.budget, tiered: env.Eviction != conf.LRU, begun: make(chan struct{})}

	e.invalidator = &invalidator{
		memory: e.memory, books: e.books, statelog: log, sequence: &e.sequence, clock: e.clock,
		counters: &e.counters, logger: logger, closed: e.closed, compile: compile, maxBans: e.budget.maxBans,
	}
	e.invalidator.init()

	e.loader = &loader{
		memory: e.memory, books: e.books, budget: &e.budget, categories: &e.categories, invalidator: e.invalidator,
		sequence: &e.sequence, clock: e.clock, counters: &e.counters, logger: logger,
	}

	e.inserter = &inserter{
		memory: e.memory, books: e.books, budget: &e.budget, categories: &e.categories, invalidator: e.invalidator,
		loader: e.loader, parents: e.parents, probation: e.probation, sequence: &e.sequence, clock: e.clock, counters: &e.counters, chunkSize: env.MemcacheChunkSize,
	}
	e.inserter.order.init(e.budget.target())
	e.loader.copies.init(e.budget.target())

	e.migrator = newMigrator(e.loader, e.inserter, e.books.stores(), &e.counters.engine)
	e.placer.hasClasses = &e.migrator.hasClasses
	e.admitter = &admitter{
		probation: e.probation, loader: e.loader, migrator: e.migrator, counters: &e.counters.engine, requests: make(chan chan struct{}),
	}

	e.slicer = &slicer{
		memory: e.memory, books: e.books, categories: &e.categories, parents: e.parents, placer: e.placer,
		invalidator: e.invalidator, loader: e.loader, inserter: e.inserter, migrator: e.migrator,
	}
}

// startWorkers starts the background work, which runs until Close.
func (e *Engine) startWorkers(log *statelog.Log, logger *slog.Logger) {
	firstSequence, done := e.sequence.Last(), e.closed.Down()
	janitor := &janitor{memory: e.memory, books: e.books, clock: e.clock, counters: &e.counters}
	orphans := &orphanCollector{memory: e.memory, books: e.books, parents: e.parents, counters: &e.counters}

	e.workers.Go(func() { e.invalidator.dropMisdated(firstSequence) })
	e.workers.Go(func() { e.budget.governor.Run(done) })
	e.workers.Go(func() { e.invalidator.backlogs.keepSaved(log, logger, done) })
	e.workers.Go(func() { janitor.run(done) })
	e.workers.Go(func() { orphans.run(done) })
	e.workers.Go(func() { e.migrator.promote(done) })
	e.workers.Go(func() { e.admitter.run(done) })
	e.workers.Go(e.invalidator.sweepBans)
}

// Close makes everything durable, leaves the books clean and releases the devices.
// A device that answers nothing for five seconds is given up, and that is an error.
// Objects that are still open keep what they have in memory.
func (e *Engine) Close() error {
	e.admitter.flushBeforeStop(e.closed.Down())

	_ = e.closed.Trip(ErrClosed)

	err := e.supervisor.stop()

	e.workers.Wait()
	e.supervisor.watchdog.Close()
	e.memory.SetLimit(0)

	return err
}

// Sync returns once every object that a store has admitted so far is durable.
func (e *Engine) Sync() error {
	e.admitter.flush()

	return e.books.each(func(device *bookDevice) error {
		if current := device.current.Load(); current != nil {
			return current.Sync()
		}

		return nil
	})
}
