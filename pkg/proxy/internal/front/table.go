package front

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/socket"
)

const (
	// To make room, the connection that has been idle longest in a sample of reapSample is closed
	// ("reaped"). One claim reaps at most maxReaped connections.
	reapSample = 32
	maxReaped  = 64

	// minIdleTime protects a new connection that has not had time to send its request.
	minIdleTime = 200 * time.Millisecond

	// reaped is the request count of a reaped connection. It stays negative whatever is added to it.
	reaped = math.MinInt32 / 2
)

// connTable lists the open connections, and claims their memory. When memory runs out it closes idle
// connections, so that they cannot keep new clients out.
type connTable struct {
	mutex   sync.Mutex
	entries map[*connection]*tableEntry
}

// tableEntry is a connection's entry in the connTable.
type tableEntry struct {
	socket *socket.Conn
	memory budget.Claim // guarded by the table's mutex

	requests  atomic.Int32 // requests in progress; negative once the connection is reaped
	idleSince atomic.Int64 // since started, as a time.Duration
}

// started is the zero of idleSince, which thus follows the monotonic clock.
var started = time.Now()

// beginRequest protects the connection from being reaped. It reports false if it has been reaped already.
func (e *tableEntry) beginRequest() bool {
	return e.requests.Add(1) > 0
}

func (e *tableEntry) endRequest(now time.Time) {
	e.idleSince.Store(int64(now.Sub(started)))
	e.requests.Add(-1)
}

// add registers a connection. It reports false if the table has reached limit, or there is no memory.
func (t *connTable) add(c *connection, limit int) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	if len(t.entries) >= limit || !t.growLocked(&c.entry, connectionCost) {
		return false
	}

	c.entry.idleSince.Store(int64(time.Since(started)))
	t.entries[c] = &c.entry

	return true
}

func (t *connTable) remove(c *connection) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	c.entry.memory.Release()
	delete(t.entries, c)
}

// grow claims more memory for as long as a connection lasts.
func (t *connTable) grow(e *tableEntry, bytes int64) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	return e.requests.Load() >= 0 && t.growLocked(e, bytes)
}

func (t *connTable) growLocked(e *tableEntry, bytes int64) bool {
	for range maxReaped {
		if e.memory.Add(budget.Connection, bytes) {
			return true
		}

		victim := t.longestIdle(e)
		if victim == nil {
			break
		}

		if victim.requests.CompareAndSwap(0, reaped) {
			victim.memory.Release()

			// Close waits for the connection's goroutine, which may be waiting for the table's mutex.
			go victim.socket.Close()
		}
	}

	return false
}

// longestIdle returns the connection to reap, or nil. Go's random map order supplies the sample.
func (t *connTable) longestIdle(except *tableEntry) (victim *tableEntry) {
	oldest, seen := int64(time.Since(started)-minIdleTime), 0

	for _, e := range t.entries {
		if since := e.idleSince.Load(); e != except && e.requests.Load() == 0 && since < oldest {
			victim, oldest = e, since
		}

		if seen++; seen >= reapSample && victim != nil || seen >= reapSample*reapSample {
			break
		}
	}

	return victim
}

func (t *connTable) each(visit func(*connection)) {
	t.mutex.Lock()
	defer t.mutex.Unlock()

	for c := range t.entries {
		visit(c)
	}
}
