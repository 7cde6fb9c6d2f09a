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

// engineRun is a load in progress. It goes in stretches, which end wherever a
// phase or a tenth does, with all workers at rest in between.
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

// preload writes the objects from the least popular on, so that the hot ones are the newest.
func (r *engineRun) preload(ctx context.Context) (*EngineResult, error) {
	whole := newPart()

	var err error

	for i := 0; i < len(r.populations) && err == nil; i++ {
		population := &r.populations[i]
		progress := func() { r.Progress.report("preloading "+population.Sizes.String(), r.done.Load(), population.Objects) }

		r.done.Store(0)

		err = r.stretch(ctx, progress, []*part{whole}, func(ctx context.Context, w *worker) error {
			for next := r.done.Add(1); next <= population.Objects && ctx.Err() == nil; next = r.done.Add(1) {
				began, object := time.Now(), population.Object(uint64(population.Objects-next))

				w.Aim(object)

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

// measure runs the load proper, and fills in the report as far as it gets.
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

	// Positions count in steps of which a tenth has turns, and a turn has ten.
	for position := 0; position < tenths*turns && length > 0 && err == nil; {
		phase := position / tenths % len(phases)
		position = min((position/tenths+1)*tenths, (position/turns+1)*turns)
		until := int64(float64(length) * float64(position) / float64(tenths*turns))

		err = r.stretch(ctx, progress, []*part{whole, tenth, phases[phase]}, r.newStretchLoad(phase, until).work)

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

// stretch has every worker do some work, and adds what happened to the parts.
func (r *engineRun) stretch(ctx context.Context, progress func(), parts []*part, work func(context.Context, *worker) error) error {
	this, before := newPart(), r.bed.Gauges()
	stopWatching := watchResident(&this.peak, progress)

	err := this.time(func() error {
		group, ctx := errgroup.WithContext(ctx)
		for _, w := range r.workers {
			group.Go(func() error { return work(ctx, w) })
		}

		return group.Wait()
	})

	// What was admitted must have been written before the two are compared.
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

// offer writes an object whose key has been aimed at, and returns the bytes that the engine took.
func (w *worker) offer(object workload.Object) (int64, error) {
	admitted, err := w.Write(object)
	if !admitted {
		w.refused++
		return 0, err
	}

	w.writes.AdmittedBytes += object.Size

	return object.Size, nil
}
