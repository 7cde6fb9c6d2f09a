package load

import (
	"cmp"
	"context"
	"errors"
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

	// longestNap is how long the pacer may take to notice the end.
	longestNap = 50 * time.Millisecond

	overdueSteps = 1000
)

// Run is one spell of load. It ends with its source or at the first limit.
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

// Run returns what it saw even when the context has ended, and then also its error.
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
		} else if failures++; failures < maxFailuresInARow {
			time.Sleep(failurePause)
		} else {
			r.abandon(err)
		}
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

	r.exhaust(errors.New("the server has stopped answering: " + cause.Error()))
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

// pace hands each request to a free connection when it is due.
func (r *runner) pace(ctx context.Context) error {
	defer close(r.due)

	alarm, err := newAlarm()
	if err != nil {
		return err
	}
	defer alarm.close()

	for sent := int64(0); ctx.Err() == nil; {
		elapsed := time.Since(r.start)
		if elapsed >= r.Duration {
			r.countOverdue(sent)
			break
		}

		if wait := min(r.dueAfter(sent), r.Duration) - elapsed; wait > 0 {
			if err := alarm.sleep(min(wait, longestNap)); err != nil {
				return err
			}

			continue
		}

		select {
		case r.due <- r.start.Add(r.dueAfter(sent)):
			sent++
		case <-ctx.Done():
		}
	}

	return nil
}

func (r *runner) dueAfter(requests int64) time.Duration {
	return time.Duration(min(float64(requests)/r.Rate*float64(time.Second), math.MaxInt64/2))
}

// countOverdue records how long the requests that were never sent have waited.
func (r *runner) countOverdue(sent int64) {
	planned := int64(math.Ceil(r.Rate * r.Duration.Seconds()))
	planned = min(planned, cmp.Or(r.Requests, planned))
	step := max(1, (planned-sent)/overdueSteps)

	r.tallyMutex.Lock()
	defer r.tallyMutex.Unlock()

	for ; sent < planned; sent += step {
		count := min(step, planned-sent)
		r.tally.Unsent += count
		r.tally.latencies.Record(time.Since(r.start)-r.dueAfter(sent), count)
	}
}
