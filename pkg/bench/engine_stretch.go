package bench

import (
	"context"
	"errors"
	"math"
	"time"

	"mse/internal/workload"
	"mse/pkg/bench/internal/testbed"
)

// Workers report their progress in batches, so that they share no cache line for each operation.
const batchOperations = 64

// errStretchOver stops an operation that has come too late to write. It counts for nothing.
var errStretchOver = errors.New("the stretch is over")

// stretchLoad is the operations of one stretch of a run.
type stretchLoad struct {
	*engineRun
	population *workload.Population
	until      int64     // the value of done at which it ends
	zero       time.Time // when a timed run would have begun, had it never paused
}

func (r *engineRun) newStretchLoad(phase int, until int64) *stretchLoad {
	s := &stretchLoad{engineRun: r, population: &r.populations[phase], until: until, zero: time.Now()}
	if r.Duration > 0 {
		s.zero = s.zero.Add(-time.Duration(r.done.Load()))
	}

	return s
}

func (s *stretchLoad) work(ctx context.Context, w *worker) error {
	picker := s.population.NewPicker(w.random)
	now := time.Since(s.zero)

	for batch := s.claim(now); batch > 0; batch = s.claim(now) {
		for ; batch > 0 && !s.over(now); batch-- {
			if ctx.Err() != nil {
				return nil
			}

			began := now

			bytes, err := s.operate(ctx, w, picker.Next())
			if errors.Is(err, errStretchOver) {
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
func (s *stretchLoad) claim(now time.Duration) int64 {
	if s.Duration > 0 {
		s.done.Store(int64(now))
	}

	if s.Operations == 0 {
		if s.over(now) {
			return 0
		}

		return batchOperations
	}

	// Each attempt that fails has let another worker's succeed.
	for {
		done := s.done.Load()
		batch := min((s.until-done)/int64(len(s.workers))+1, batchOperations, s.until-done)

		if batch <= 0 || s.done.CompareAndSwap(done, done+batch) {
			return batch
		}
	}
}

func (s *stretchLoad) over(now time.Duration) bool {
	return s.Duration > 0 && int64(now) >= s.until || s.Bytes > 0 && s.done.Load() >= s.until
}

// operate does one operation, and returns the bytes that it read or wrote.
func (s *stretchLoad) operate(ctx context.Context, w *worker, object workload.Object) (int64, error) {
	w.Aim(object)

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
		return 0, errStretchOver
	}

	if reads {
		w.found[testbed.Nowhere]++
	}

	return w.offer(object)
}

// claimBytes lets only one object run over the end, however many workers are about to write.
func (s *stretchLoad) claimBytes(size int64) bool {
	// Each attempt that fails has let another worker's succeed.
	for done := s.done.Load(); done < s.until; done = s.done.Load() {
		if s.done.CompareAndSwap(done, done+min(size, math.MaxInt64-done)) {
			return true
		}
	}

	return false
}
