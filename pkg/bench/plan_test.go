package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"testing"

	"mse/pkg/bench/internal/workload"
	"mse/pkg/conf"
)

func skewedTrace(requests int) []byte {
	population := workload.Population{Objects: int64(requests / 3), Skew: 0.8, Sizes: workload.Fixed(20_000)}
	picker := population.NewPicker(rand.New(rand.NewPCG(1, 1)))

	var trace []byte

	for i := range requests {
		object := picker.Next()
		trace = fmt.Appendf(trace, "%d %d %d\n", 1_700_000_000+i, object.ID, object.Size)
	}

	return trace
}

func planFor(t *testing.T, trace []byte, options PlanOptions) *Plan {
	t.Helper()

	options.Policy, options.Folder = conf.Tiered, t.TempDir()

	plan, err := MakePlan(t.Context(), TraceInput{Reader: bytes.NewReader(trace)}, options)
	if err != nil {
		t.Fatal(err)
	}

	return plan
}

func TestASamplePredictsTheWholeTrace(t *testing.T) {
	trace, sizes := skewedTrace(45_000), []int64{32 * conf.MiB, 128 * conf.MiB}
	whole := planFor(t, trace, PlanOptions{Stores: sizes})
	sampled := planFor(t, trace, PlanOptions{Stores: sizes, SampleObjects: 4000})

	if whole.SampleRate != 1 || sampled.SampleRate != 1.0/4 {
		t.Fatalf("the sample rates are %v and %v", whole.SampleRate, sampled.SampleRate)
	}

	for i, want := range whole.Stores {
		got := sampled.Stores[i]
		if math.Abs(got.HitRatio-want.HitRatio) > 0.02 || math.Abs(float64(got.Objects)/float64(want.Objects)-1) > 0.05 {
			t.Errorf("the sample gives %+v, and the whole trace %+v", got, want)
		}
	}
}

func TestTheRecommendedStoreIsAboutTheSmallest(t *testing.T) {
	trace := skewedTrace(9000)

	for _, goal := range []PlanOptions{{HitRatio: 0.55}, {ByteHitRatio: 0.6, Stores: []int64{conf.TiB}}} {
		recommended := planFor(t, trace, goal).Recommendation
		smaller := planFor(t, trace, PlanOptions{Disk: recommended.Store * 7 / 10}).Recommendation

		if want := max(goal.HitRatio, goal.ByteHitRatio); recommended.HitRatio < want || smaller.HitRatio >= want {
			t.Errorf("for %v: %+v, while %d gives %v", want, recommended, smaller.Store, smaller.HitRatio)
		}

		config, err := conf.Parse("mse.toml", []byte(recommended.Configuration))
		if err != nil || config.Env.Books[0].Size != recommended.Book || config.Env.MemoryTarget.Bytes != recommended.Memory {
			t.Errorf("%v in\n%s", err, recommended.Configuration)
		}
	}
}

// stalling is the end of a pipe whose writer has gone quiet, at which the operator loses patience.
type stalling struct {
	interrupt func()
	over      <-chan struct{}
}

func (s stalling) Read([]byte) (int, error) {
	s.interrupt()
	<-s.over

	return 0, io.EOF
}

func TestInterruptionReportsWhatWasRead(t *testing.T) {
	interrupted := func() (context.Context, TraceInput) {
		ctx, interrupt := context.WithCancel(t.Context())
		return ctx, TraceInput{Reader: io.MultiReader(bytes.NewReader(skewedTrace(1500)), stalling{interrupt, t.Context().Done()})}
	}

	ctx, input := interrupted()

	results, err := Replay(ctx, input, ReplayOptions{Capacities: []int64{conf.GiB}, Policy: conf.LRU})
	if !errors.Is(err, context.Canceled) || !results[0].Interrupted || results[0].Requests != 1500 || results[0].Misses < 300 {
		t.Errorf("replay gave %+v, %v", results, err)
	}

	ctx, input = interrupted()

	plan, err := MakePlan(ctx, input, PlanOptions{Policy: conf.LRU, Folder: t.TempDir()})
	if !errors.Is(err, context.Canceled) || !plan.Interrupted || plan.Requests != 1500 || len(plan.Stores) == 0 {
		t.Errorf("the plan is %+v, %v", plan, err)
	}
}
