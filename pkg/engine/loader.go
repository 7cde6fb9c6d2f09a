package engine

import (
	"log/slog"
	"sync"

	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/memory"
)

// loader opens objects, from memory or else from a store. It owns the pool of Objects and
// the table of reads in progress. It adds only copies of stored objects to memory, and removes
// the objects that it finds expired, banned or damaged.
type loader struct {
	memory      *memoryCache
	books       bookList
	budget      *budget
	categories  *categories
	invalidator *invalidator
	sequence    *book.Sequence
	clock       *clock.Clock
	counters    *counters
	logger      *slog.Logger

	loads   loads
	copies  copyFilter
	objects sync.Pool
}

// lookup opens the newest object that answers a query, or returns nil.
func (l *loader) lookup(q *query) *Object {
	o := l.newObject()
	o.ticket, o.lookedUp = l.invalidator.recent.Settled(), l.sequence.Last()+1
	q.hash, q.bans = l.memory.hash(q.key), l.invalidator.bans.current()

	o.candidates = l.memory.Peek(o.candidates[:0], q.hash)

	if o.pick(q) || o.findInMemory(q) {
		return o
	}

	if waiter, ok := q.request.(Waiter); ok {
		waiter.WillWait()
	}

	if !o.findOnDisk(q) {
		o.Close()

		return nil
	}

	return o
}

func (l *loader) newObject() *Object {
	object, reused := l.objects.Get().(*Object)
	if !reused {
		object = &Object{loader: l, stripe: counter.NewStripe()}
	}

	object.node, object.cursor.page = memory.None, memory.None

	return object
}

// openStored opens an object without counting a hit or caching its head record, or returns
// nil.
func (l *loader) openStored(device *bookDevice, ref book.Ref) *Object {
	o := l.newObject()
	o.ticket = l.invalidator.recent.Settled()
	q := query{anyKey: true, bans: l.invalidator.bans.current()}

	if id := o.readHead(device, ref); id != memory.None && o.open(id, &q) {
		return o
	}

	o.Close()

	return nil
}
