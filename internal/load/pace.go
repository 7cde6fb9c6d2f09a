package load

import (
	"cmp"
	"context"
	"math"
	"time"
)

const (
	// longestSleep is how long the pacer may take to notice the end.
	longestSleep = 50 * time.Millisecond

	// overdueSteps bounds the work of recording a backlog, however long it is.
	overdueSteps = 1000
)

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
			if err := alarm.sleep(min(wait, longestSleep)); err != nil {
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
