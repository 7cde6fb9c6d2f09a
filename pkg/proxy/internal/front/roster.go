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
	// To make room, the connection that has been quiet longest among evictionSample is closed.
	evictionSample = 32
	maxEvictions   = 64

	// leastQuiet spares a connection that has not had the time to send a request.
	leastQuiet = 200 * time.Millisecond

	// evicted is a count of requests that stays negative whatever is added to it.
	evicted = math.MinInt32 / 2
)

// roster lists the open connections, and holds their memory. When that runs out
// it closes quiet connections, so that they cannot keep new clients out.
type roster struct {
	mutex sync.Mutex
	seats map[*connection]*seat
}

// seat is a connection's entry in the roster.
type seat struct {
	socket *socket.Conn
	memory budget.Claim // guarded by the roster's mutex

	requests   atomic.Int32 // in progress, or about evicted
	quietSince atomic.Int64 // since started, as a time.Duration
}

// started anchors the seats' times to the monotonic clock.
var started = time.Now()

// beginRequest protects the connection from eviction. It reports false if that comes too late.
func (s *seat) beginRequest() bool {
	return s.requests.Add(1) > 0
}

func (s *seat) endRequest(now time.Time) {
	s.quietSince.Store(int64(now.Sub(started)))
	s.requests.Add(-1)
}

// add enters a connection, unless there are limit of them or its memory cannot be had.
func (r *roster) add(c *connection, limit int) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	if len(r.seats) >= limit || !r.growLocked(&c.seat, connectionCost) {
		return false
	}

	c.seat.quietSince.Store(int64(time.Since(started)))
	r.seats[c] = &c.seat

	return true
}

func (r *roster) remove(c *connection) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	c.seat.memory.Release()
	delete(r.seats, c)
}

// grow claims more memory for as long as a connection lasts.
func (r *roster) grow(s *seat, bytes int64) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	return s.requests.Load() >= 0 && r.growLocked(s, bytes)
}

func (r *roster) growLocked(s *seat, bytes int64) bool {
	for range maxEvictions {
		if s.memory.Add(budget.Connection, bytes) {
			return true
		}

		victim := r.quietest(s)
		if victim == nil {
			break
		}

		if victim.requests.CompareAndSwap(0, evicted) {
			victim.memory.Release()

			// Close waits for the connection's goroutine, which may be waiting for the roster.
			go victim.socket.Close()
		}
	}

	return false
}

// quietest relies on a map's random order for its sample. It may return nil.
func (r *roster) quietest(except *seat) (victim *seat) {
	oldest, seen := int64(time.Since(started)-leastQuiet), 0

	for _, s := range r.seats {
		if since := s.quietSince.Load(); s != except && s.requests.Load() == 0 && since < oldest {
			victim, oldest = s, since
		}

		if seen++; seen >= evictionSample && victim != nil || seen >= evictionSample*evictionSample {
			break
		}
	}

	return victim
}

func (r *roster) each(visit func(*connection)) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	for c := range r.seats {
		visit(c)
	}
}
