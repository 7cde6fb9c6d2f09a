package backend

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"mse/internal/core"
	"mse/pkg/proxy/internal/budget"
)

// A fetch first checks whether it is unwanted after firstYieldCheck, so that a fast fetch never
// does. The interval then doubles up to lastYieldCheck, which keeps many slow fetches cheap.
const (
	firstYieldCheck = 100 * time.Millisecond
	lastYieldCheck  = 400 * time.Millisecond
)

// slots enforces a backend's max_connections: each fetch in progress holds one slot.
type slots struct {
	held chan struct{} // a semaphore

	// A queued request also waits to send on demand. An unwanted fetch that
	// receives from demand has thereby passed its slot to that request.
	demand chan struct{}

	// While no request is queued, a fetch that ends leaves its token in held, and counts it as a
	// spare. The next fetch on that core takes the spare, and so avoids the channel's lock.
	queued atomic.Int32
	spares [slotStripes]struct {
		_     cpu.CacheLinePad
		count atomic.Int32
	}
}

const slotStripes = 16

func newSlots(count int) *slots {
	return &slots{held: make(chan struct{}, count), demand: make(chan struct{})}
}

// acquire waits for a slot, for at most the timeout.
func (s *slots) acquire(ctx context.Context, request *Request, timeout time.Duration) error {
	if s.queued.Load() == 0 && s.takeSpare(core.Hint()) {
		return nil
	}

	select {
	case s.held <- struct{}{}:
		return nil
	default:
	}

	// From here on, a fetch that ends frees its slot for the queue.
	s.queued.Add(1)
	defer s.queued.Add(-1)

	for stripe := range uint32(slotStripes) {
		if s.takeSpare(stripe) {
			return nil
		}
	}

	// The queue is in a class that is refused early, so that one slow server leaves memory for
	// fetches from the others.
	place := request.Budget.NewClaim()
	if !place.Add(budget.Lasting, waitingCost) {
		return errNoMemory
	}
	defer place.Release()

	// A select that woke for each check would lose its place in the queue, so a timer does the checking.
	var check periodicCheck

	unwanted := make(chan struct{})

	if isUnwanted := request.Unwanted; isUnwanted != nil {
		check.start(func() (done bool) {
			if done = isUnwanted(); done {
				close(unwanted)
			}

			return done
		})
		defer check.stop()
	}

	select {
	case s.held <- struct{}{}:
		return nil
	case s.demand <- struct{}{}:
		return nil
	case <-unwanted:
		return ErrUnwanted
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(timeout):
		return fmt.Errorf("%w: all %d connections are in use", ErrUnavailable, cap(s.held))
	}
}

func (s *slots) takeSpare(stripe uint32) bool {
	spares := &s.spares[stripe%slotStripes].count

	for count := spares.Load(); count > 0; count = spares.Load() {
		if spares.CompareAndSwap(count, count-1) {
			return true
		}
	}

	return false
}

func (s *slots) free() {
	stripe := core.Hint()
	s.spares[stripe%slotStripes].count.Add(1)

	// A request that queues now either finds the spare, or is seen here.
	if s.queued.Load() > 0 && s.takeSpare(stripe) {
		<-s.held
	}
}

// inUse returns how many fetches hold a slot.
func (s *slots) inUse() int {
	count := len(s.held)
	for index := range s.spares {
		count -= int(s.spares[index].count.Load())
	}

	return count
}

// slot is one fetch's hold on a slot.
type slot struct {
	from    *slots // nil if it holds none
	check   periodicCheck
	yielded atomic.Bool // a queued request has taken the slot over
}

// yieldWhenUnwanted passes the slot on and closes the fetch's connection, as soon as another
// request is queued while the fetch is unwanted.
func (s *slot) yieldWhenUnwanted(isUnwanted func() bool, connection *conn) {
	from := s.from

	s.check.start(func() (done bool) {
		if from.queued.Load() == 0 || !isUnwanted() {
			return false
		}

		select {
		case <-from.demand:
			s.yielded.Store(true)
			connection.close()

			return true
		default:
			return false
		}
	})
}

// release frees the slot, unless it was freed or passed on before.
func (s *slot) release() {
	s.check.stop()

	if s.from != nil && !s.yielded.Load() {
		s.from.free()
	}

	s.from = nil
}

// periodicCheck calls a function from a timer, until the function reports that it is done.
type periodicCheck struct {
	mutex sync.Mutex
	timer *time.Timer // nil unless it is running
}

func (p *periodicCheck) start(check func() (done bool)) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	interval := firstYieldCheck

	var timer *time.Timer

	timer = time.AfterFunc(interval, func() {
		p.mutex.Lock()
		defer p.mutex.Unlock()

		// The check may have been stopped, and another started, since the timer fired.
		if p.timer == timer && !check() {
			interval = min(2*interval, lastYieldCheck)
			timer.Reset(interval)
		}
	})
	p.timer = timer
}

// stop waits for a call in progress. There is no call after it has returned.
func (p *periodicCheck) stop() {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	if p.timer != nil {
		p.timer.Stop()
		p.timer = nil
	}
}
