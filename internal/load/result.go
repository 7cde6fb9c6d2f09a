package load

import (
	"fmt"
	"net/http"
	"time"

	"mse/internal/measure"
)

// Result is what a run of load saw. It is public, as an alias in package bench.
type Result struct {
	Seconds           float64 `json:"seconds"`
	Requests          int64   `json:"requests"` // those that got a whole response
	Bytes             int64   `json:"bytes"`
	RequestsPerSecond float64 `json:"requests_per_second"`
	BytesPerSecond    float64 `json:"bytes_per_second"`
	measure.Latency

	// Unsent counts the requests of a fixed rate that were overdue at the end.
	// The time that they had waited is in the latencies.
	Unsent int64 `json:"unsent"`

	Statuses    map[int]int64 `json:"statuses"`
	Verified    int64         `json:"verified"` // bodies that were compared, and right
	WrongBodies int64         `json:"wrong_bodies"`

	// Errors counts failed exchanges, statuses from 400, and any but 200 for a synthetic object.
	Errors     int64  `json:"errors"`
	FirstError string `json:"first_error,omitempty"`

	// These counts come from the Cache-Status header.
	Hits       int64 `json:"hits"`
	MemoryHits int64 `json:"memory_hits"`
	DiskHits   int64 `json:"disk_hits"`
	Misses     int64 `json:"misses"`
}

// Failure says what went wrong, or is nil if every response was right.
func (r *Result) Failure() error {
	if r.Errors+r.WrongBodies == 0 {
		return nil
	}

	return fmt.Errorf("%d requests failed and %d bodies were wrong; the first: %s", r.Errors, r.WrongBodies, r.FirstError)
}

// tally adds up a run. It is not safe for concurrent use.
type tally struct {
	Result
	latencies     measure.Histogram
	cacheOutcomes [cacheOutcomes]int64
}

func newTally() *tally {
	return &tally{Result: Result{Statuses: map[int]int64{}}, latencies: measure.NewHistogram()}
}

func (t *tally) answered(target *Target, answer *response, latency time.Duration) {
	t.Requests++
	t.Bytes += answer.received
	t.Statuses[answer.status]++
	t.cacheOutcomes[answer.cacheOutcome]++
	t.latencies.Record(latency, 1)

	switch {
	case answer.status >= http.StatusBadRequest || target.Synthetic && answer.status != http.StatusOK:
		t.failed(target, fmt.Errorf("status %d", answer.status))
	case answer.wrong:
		t.WrongBodies++
		t.remember(target, fmt.Errorf("the body of %d bytes is not the origin's", answer.received))
	case target.Synthetic:
		t.Verified++
	}
}

func (t *tally) failed(target *Target, cause error) {
	t.Errors++
	t.remember(target, cause)
}

func (t *tally) remember(target *Target, cause error) {
	switch {
	case t.FirstError != "":
	case len(target.Path) > 0:
		t.FirstError = fmt.Sprintf("%s: %v", target.Path, cause)
	default:
		t.FirstError = cause.Error()
	}
}

func (t *tally) result(elapsed time.Duration) Result {
	t.Seconds = elapsed.Seconds()
	t.RequestsPerSecond = measure.Ratio(t.Requests, t.Seconds)
	t.BytesPerSecond = measure.Ratio(t.Bytes, t.Seconds)
	t.Latency = t.latencies.Latency()

	t.MemoryHits = t.cacheOutcomes[memoryHit]
	t.DiskHits = t.cacheOutcomes[diskHit]
	t.Hits = t.cacheOutcomes[hit] + t.MemoryHits + t.DiskHits
	t.Misses = t.cacheOutcomes[miss]

	return t.Result
}
