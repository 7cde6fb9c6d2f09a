package bench

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mse/internal/workload"
	"mse/pkg/bench/internal/testbed"
)

const tenths = 10

// engineRun is a load in progress. It runs in intervals, each of which ends where a phase or a
// tenth of the run ends. All workers pause between intervals.
type engineRun struct {
	EngineOptions
	bed         *testbed.Testbed
	populations []workload.Population
	workers     []*worker

	// done is how far the run has come in the unit of its length: nanoseconds,
	// operations or bytes. For a preload it is objects.
	done atomic.Int64
}

type worker struct {
	*testbed.User
	*part
	random *rand.Rand
}

func newEngineRun(bed *testbed.Testbed, options EngineOptions, populations []workload.Population) *engineRun {
	r := &engineRun{EngineOptions: options, bed: bed, populations: populations}

	for i := range uint64(options.Workers) {
		r.workers = append(r.workers, &worker{
			User:   bed.User(),
			part:   newPart(),
			random: rand.New(rand.NewPCG(options.Traffic.Seed, i)),
		})
	}

	return r
}

// preload writes the least popular objects first, so that the hot ones are the newest.
func (r *engineRun) preload(ctx context.Context) (*EngineResult, error) {
	whole := newPart()

	var err error

	for i := 0; i < len(r.populations) && err == nil; i++ {
		population := &r.populations[i]
		progress := func() { r.Progress.report("preloading "+population.Sizes.String(), r.done.Load(), population.Objects) }

		r.done.Store(0)

		err = r.runInterval(ctx, progress, []*part{whole}, func(ctx context.Context, w *worker) error {
			for next := r.done.Add(1); next <= population.Objects && ctx.Err() == nil; next = r.done.Add(1) {
				began, object := time.Now(), population.Object(uint64(population.Objects-next))

				w.SetKey(object)

				bytes, err := w.offer(object)
				if err != nil {
					return err
				}

				w.record(bytes, time.Since(began))
			}

			return nil
		})
	}

	return new(whole.result(r.bed)), err
}

// measure runs the measured load, and fills in the report as far as it gets.
func (r *engineRun) measure(ctx context.Context, report *EngineReport) (err error) {
	length := cmp.Or(int64(r.Duration), r.Operations, r.Bytes)
	turns := len(r.populations) * r.Cycles
	progress := func() { r.Progress.report("running", r.done.Load(), length) }

	whole, tenth, phases := newPart(), newPart(), make([]*part, len(r.populations))
	for i := range phases {
		phases[i] = newPart()
	}

	r.done.Store(0)

	report.Phases, report.Tenths = []EngineResult{}, []EngineResult{}

	// The run has tenths*turns steps, so that both boundaries fall on whole steps: a tenth lasts
	// `turns` steps, and a phase's turn lasts ten.
	for position := 0; position < tenths*turns && length > 0 && err == nil; {
		phase := position / tenths % len(phases)
		position = min((position/tenths+1)*tenths, (position/turns+1)*turns)
		until := int64(float64(length) * float64(position) / float64(tenths*turns))

		err = r.runInterval(ctx, progress, []*part{whole, tenth, phases[phase]}, r.newIntervalLoad(phase, until).work)

		if position%turns == 0 || err != nil {
			report.Tenths = append(report.Tenths, tenth.result(r.bed))
			tenth.reset()
		}
	}

	report.EngineResult = whole.result(r.bed)

	for i, phase := range phases {
		if result := phase.result(r.bed); result.Operations > 0 {
			result.Sizes = r.Phases[i].String()
			report.Phases = append(report.Phases, result)
		}
	}

	return err
}

// runInterval runs work on every worker, and adds the results to each of the parts.
func (r *engineRun) runInterval(ctx context.Context, progress func(), parts []*part, work func(context.Context, *worker) error) error {
	this, before := newPart(), r.bed.Gauges()
	stopWatching := watchResident(&this.peak, progress)

	err := this.time(func() error {
		group, ctx := errgroup.WithContext(ctx)
		for _, w := range r.workers {
			group.Go(func() error { return work(ctx, w) })
		}

		return group.Wait()
	})

	// Sync first, so that the bytes written can be compared with the bytes admitted.
	err = cmp.Or(err, this.time(r.bed.Sync))

	stopWatching()

	for _, w := range r.workers {
		this.add(w.part)
		w.reset()
	}

	this.end = r.bed.Gauges()
	this.storeReads = this.end.StoreReads - before.StoreReads
	this.writes = writesBetween(before, this.end, this.writes.AdmittedBytes)

	for _, part := range parts {
		part.add(this)
	}

	return cmp.Or(err, ctx.Err())
}

// offer writes an object under the key from SetKey, and returns the bytes that the engine admitted.
func (w *worker) offer(object workload.Object) (int64, error) {
	admitted, err := w.Write(object)
	if !admitted {
		w.refused++
		return 0, err
	}

	w.writes.AdmittedBytes += object.Size

	return object.Size, nil
}
