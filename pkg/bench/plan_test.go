package bench

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"mse/internal/workload"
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
