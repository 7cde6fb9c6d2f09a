package load

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// failurePause keeps a client from spinning on a server that is gone.
	failurePause = 10 * time.Millisecond

	// maxFailuresInARow on one connection end the run.
	maxFailuresInARow = 20
)

// Run describes one run of load. It ends when its source is exhausted or a limit is reached.
type Run struct {
	Source   Source        // nil asks for the URL itself
	Rate     float64       // requests a second; 0 is as fast as the server answers
	Duration time.Duration // 0 is no limit
	Requests int64         // 0 is no limit
	Finished *atomic.Int64 // counts requests for a progress bar; may be nil
}

type runner struct {
	Run
	client *Client
	start  time.Time
	due    chan time.Time // nil without a rate
	stop   context.CancelFunc

	sourceMutex sync.Mutex
	started     int64
	exhausted   bool
	sourceError error

	tallyMutex sync.Mutex
	tally      *tally
}

// Run makes the requests. If the context ends, it returns the results so far and the context's error.
//
// At a fixed rate a request's latency runs from when it was due, not from when
// a connection was free to send it. So a stall counts against every request
// that it held up: there is no coordinated omission.
func (c *Client) Run(ctx context.Context, run Run) (Result, error) {
	r := &runner{Run: run, client: c, tally: newTally(), start: time.Now()}
	r.Duration = cmp.Or(r.Duration, math.MaxInt64)
	r.Finished = cmp.Or(r.Finished, new(atomic.Int64))

	pacing, stop := context.WithCancel(ctx)
	defer stop()

	r.stop = stop
	if r.Rate > 0 {
		r.due = make(chan time.Time)
	}

	var workers sync.WaitGroup
	for index := range c.connections {
		workers.Go(func() { r.work(ctx, index) })
	}

	var paceError error
	if r.Rate > 0 {
		paceError = r.pace(pacing)
	}

	workers.Wait()

	return r.tally.result(time.Since(r.start)), cmp.Or(ctx.Err(), r.sourceError, paceError)
}

func (r *runner) work(ctx context.Context, index int) {
	var (
		target   Target
		request  []byte
		failures int
	)

	for ctx.Err() == nil {
		due, now, more := r.awaitTurn()
		if !more || !r.next(&target) {
			return
		}

		request = r.client.appendRequest(request[:0], &target)

		answer, err := r.client.fetch(ctx, index, request, &target, now)
		if err != nil && ctx.Err() != nil {
			return
		}

		r.record(&target, &answer, time.Since(due), err)

		if err == nil {
			failures = 0
			continue
		}

		failures++
		if failures == maxFailuresInARow {
			r.abandon(err)
			return
		}

		time.Sleep(failurePause)
	}
}

func (r *runner) awaitTurn() (due, now time.Time, more bool) {
	if r.due != nil {
		due, more = <-r.due
		return due, time.Now(), more
	}

	now = time.Now()

	return now, now, now.Sub(r.start) < r.Duration
}

func (r *runner) next(target *Target) bool {
	r.sourceMutex.Lock()
	defer r.sourceMutex.Unlock()

	if !r.exhausted && r.Source != nil {
		if err := r.Source(target); err != nil {
			r.exhaust(err)
		}
	}

	if r.exhausted {
		return false
	}

	if r.started++; r.started == r.Requests {
		r.exhaust(io.EOF)
	}

	return true
}

func (r *runner) abandon(cause error) {
	r.sourceMutex.Lock()
	defer r.sourceMutex.Unlock()

	r.exhaust(fmt.Errorf("the server has stopped answering: %w", cause))
}

func (r *runner) exhaust(cause error) {
	r.exhausted = true
	r.stop()

	if cause != io.EOF {
		r.sourceError = cmp.Or(r.sourceError, cause)
	}
}

func (r *runner) record(target *Target, answer *response, latency time.Duration, err error) {
	r.Finished.Add(1)

	r.tallyMutex.Lock()
	defer r.tallyMutex.Unlock()

	if err != nil {
		r.tally.failed(target, err)
	} else {
		r.tally.answered(target, answer, latency)
	}
}
