package engine

import (
	"time"

	"golang.org/x/sync/errgroup"

	"mse/pkg/counter"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/signals"
)

const (
	// The admitter polls its queue, because a hit would have to take a lock to wake it.
	admitInterval = 40 * time.Millisecond

	// lastAdmissions is how long a stop waits for the queued objects to be written.
	lastAdmissions = time.Second
)

// WriteAdmitted returns once the objects that have had their second request are in their stores,
// as far as the stores can take them. That otherwise happens in the background. It does not make
// the objects durable; Sync does both.
func (e *Engine) WriteAdmitted() { e.admitter.flush() }

// admitter writes the objects on probation that have had a hit to their stores.
//
// It copies an object as the migrator does, and so has the same guards. The copy is refused unless
// the original is still in memory, so it cannot undo a replacement. It is also refused if an
// invalidation since the original was opened covers it.
type admitter struct {
	probation *probation
	loader    *loader
	migrator  *migrator
	counters  *counter.Engine

	flushing signals.Mutex // held from the draining of the queue until its objects are written

	// requests asks run to flush now, and then to close the channel that it was sent.
	requests chan chan struct{}
}

func (a *admitter) run(stop <-chan struct{}) {
	select {
	case <-a.probation.begun:
	case <-stop:
		return
	}

	ticker := time.NewTicker(admitInterval)
	defer ticker.Stop()

	for {
		select {
		case <-ticker.C:
			a.probation.followStores()
			a.flush()
		case flushed := <-a.requests:
			a.flush()
			close(flushed)
		case <-stop:
			return
		}
	}
}

func (a *admitter) flush() {
	state := a.probation.state.Load()
	if state == nil {
		return
	}

	a.flushing.Lock()
	defer a.flushing.Unlock()

	var writing errgroup.Group

	writing.SetLimit(parallelMigrations)

	for id := range state.hits.drain {
		writing.Go(func() error {
			a.loader.memory.Visit(id, id+1, a.write)

			return nil
		})
	}

	_ = writing.Wait() // none returns an error
}

// flushBeforeStop is flush with a time limit, so that a slow drive cannot hold up a stop.
func (a *admitter) flushBeforeStop(stopped <-chan struct{}) {
	if a.probation.state.Load() == nil {
		return
	}

	flushed, timeout := make(chan struct{}), time.After(lastAdmissions)

	for requests := a.requests; ; requests = nil {
		select {
		case requests <- flushed:
			continue
		case <-flushed:
		case <-timeout:
		case <-stopped:
		}

		return
	}
}

// write copies the object of a pinned node to its store. If that fails, the next hit tries again.
func (a *admitter) write(id memory.ID) {
	if !a.probation.isQueued(id) {
		return
	}

	object := a.loader.openNode(id)
	if object == nil {
		return
	}
	defer object.Close()

	target := a.probation.awaitedBy(id).current.Load()

	if target != nil && a.migrator.copyToOneOf([]*onlineStore{target}, object, admittedTier).book != nil {
		a.counters.AdmittedOnHit.Add(1)
	} else if object.live() {
		a.counters.AdmitPostponed.Add(1)
		a.probation.unqueue(id)
	}
}

// openNode opens the object of a pinned head record without counting a hit, or returns nil.
func (l *loader) openNode(id memory.ID) *Object {
	o := l.newObject()
	o.ticket = l.invalidator.recent.Settled()

	if l.memory.Pin(id); o.open(id, &query{anyKey: true, cold: true, bans: l.invalidator.bans.current()}) {
		return o
	}

	o.Close()

	return nil
}
