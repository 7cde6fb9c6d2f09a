package bench

import (
	"context"
	"errors"
	"math"
	"time"

	"mse/internal/workload"
	"mse/pkg/bench/internal/testbed"
)

// batchOperations is how many operations a worker claims at once, so that workers seldom touch a
// shared cache line.
const batchOperations = 64

// errIntervalOver stops an operation whose write would come after the interval's end. The
// operation is not counted.
var errIntervalOver = errors.New("the interval is over")

// intervalLoad generates the operations of one interval of a run.
type intervalLoad struct {
	*engineRun
	population *workload.Population
	until      int64     // the value of done at which it ends
	zero       time.Time // the start of a timed run, moved forward by the pauses between intervals
}

func (r *engineRun) newIntervalLoad(phase int, until int64) *intervalLoad {
	s := &intervalLoad{engineRun: r, population: &r.populations[phase], until: until, zero: time.Now()}
	if r.Duration > 0 {
		s.zero = s.zero.Add(-time.Duration(r.done.Load()))
	}

	return s
}

func (s *intervalLoad) work(ctx context.Context, w *worker) error {
	picker := s.population.NewPicker(w.random)
	now := time.Since(s.zero)

	for batch := s.claim(now); batch > 0; batch = s.claim(now) {
		for ; batch > 0 && !s.over(now); batch-- {
			if ctx.Err() != nil {
				return nil
			}

			began := now

			bytes, err := s.operate(ctx, w, picker.Next())
			if errors.Is(err, errIntervalOver) {
				return nil
			}

			if err != nil {
				return err
			}

			now = time.Since(s.zero)
			w.record(bytes, now-began)
		}
	}

	return nil
}

// claim returns how many operations a worker may do before it asks again.
func (s *intervalLoad) claim(now time.Duration) int64 {
	if s.Duration > 0 {
		s.done.Store(int64(now))
	}

	if s.Operations == 0 {
		if s.over(now) {
			return 0
		}

		return batchOperations
	}

	// The swap fails only if another worker's succeeded, so this loop ends.
	for {
		done := s.done.Load()
		batch := min((s.until-done)/int64(len(s.workers))+1, batchOperations, s.until-done)

		if batch <= 0 || s.done.CompareAndSwap(done, done+batch) {
			return batch
		}
	}
}

func (s *intervalLoad) over(now time.Duration) bool {
	return s.Duration > 0 && int64(now) >= s.until || s.Bytes > 0 && s.done.Load() >= s.until
}

// operate does one operation, and returns the bytes that it read or wrote.
func (s *intervalLoad) operate(ctx context.Context, w *worker, object workload.Object) (int64, error) {
	w.SetKey(object)

	reads := s.WriteShare == 0 || w.random.Float64() >= s.WriteShare
	if reads {
		switch found, err := w.Read(ctx, object); {
		case err != nil:
			return 0, err
		case found != testbed.Nowhere:
			w.found[found]++
			return object.Size, nil
		case s.ReadOnly:
			w.found[found]++
			return 0, nil
		}
	}

	if s.Bytes > 0 && !s.claimBytes(max(object.Size, 1)) {
		return 0, errIntervalOver
	}

	if reads {
		w.found[testbed.Nowhere]++
	}

	return w.offer(object)
}

// claimBytes reserves bytes for a write. However many workers are about to write, only one object
// can run past the end.
func (s *intervalLoad) claimBytes(size int64) bool {
	// The swap fails only if another worker's succeeded, so this loop ends.
	for done := s.done.Load(); done < s.until; done = s.done.Load() {
		if s.done.CompareAndSwap(done, done+min(size, math.MaxInt64-done)) {
			return true
		}
	}

	return false
}
