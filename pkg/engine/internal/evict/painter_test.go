package evict

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/conf"
	"mse/pkg/format"
)

// drawStore returns a store's objects as the model and as a complete sample.
func drawStore(t *rapid.T, policy *Policy) (store modelCache, samples []Sample) {
	// The clock may be about to wrap.
	policy.ticks.Store(rapid.SampledFrom([]uint64{0, 500, stampMask + 500}).Draw(t, "clock"))

	for range rapid.IntRange(1, testObjects).Draw(t, "objects") {
		age, size := rapid.IntRange(0, 1000).Draw(t, "age"), rapid.Int64Range(1, 400).Draw(t, "size")
		heat := policy.Restore(rapid.Uint8Range(0, format.MaxTier).Draw(t, "tier"), uint64(age))

		store.objects = append(store.objects, modelObject{size: size, tier: heat.Tier(), lastUse: -age})
		samples = append(samples, Sample{Heat: heat, Size: size, Weight: float64(size)})
	}

	return store, samples
}

// checkRanks compares the rank of each object for which exact is true with the share of
// the bytes that the model evicts before it. earlier is the bytes that go before all of them.
func checkRanks(t *rapid.T, painter *Painter, samples []Sample, objects []modelObject, earlier int64,
	exact func(modelObject) bool, colder func(a, b modelObject) bool,
) {
	total := 1.0 // as in NewPainter, which avoids a division by zero
	for _, object := range objects {
		total += float64(object.size)
	}

	for index, object := range objects {
		before := earlier

		for _, other := range objects {
			if exact(other) && colder(other, object) {
				before += other.size
			}
		}

		rank, want := painter.Rank(samples[index].Heat, object.size), float64(before)/total
		if rank < 0 || rank > 1 || exact(object) && math.Abs(rank-want) > 1e-9 {
			t.Fatalf("%+v has rank %v, want %v", object, rank, want)
		}
	}
}

func TestRankIsTheShareOfColderBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// In this capacity no tier overflows. The small target lets tier 0 be above or below it.
		policy := NewPolicy(policyKinds.Draw(t, "policy"), 3*400*testObjects, testObjects)
		policy.setTarget(minTarget)

		store, samples := drawStore(t, policy)
		exact := func(modelObject) bool { return true }
		colder := func(a, b modelObject) bool { return a.tier < b.tier || a.tier == b.tier && a.lastUse < b.lastUse }

		var excess int64

		switch policy.kind {
		case conf.TieredSize:
			colder = func(a, b modelObject) bool { return store.score(a) > store.score(b) }
		case conf.Tiered:
			target, _ := policy.limits()
			_, tier0 := store.tier(0)
			excess, exact = max(tier0-target, 0), func(object modelObject) bool { return object.tier > 0 }
		}

		checkRanks(t, NewPainter(policy, samples), samples, store.objects, excess, exact, colder)
	})
}

// This also holds in tier 0 and in tiers that overflow, where ranks are not exact.
func TestRankNeverFallsWithAHit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		policy := NewPolicy(policyKinds.Draw(t, "policy"), testCapacity, testObjects)
		_, samples := drawStore(t, policy)
		painter := NewPainter(policy, samples)

		for _, sample := range samples {
			used := sample.Heat.with(sample.Heat.Tier(), policy.now())
			if before, after := painter.Rank(sample.Heat, sample.Size), painter.Rank(used, sample.Size); after < before {
				t.Fatalf("%+v falls from %v to %v", sample, before, after)
			}
		}
	})
}

func TestOverflowOfTier3RanksAsTier2(t *testing.T) {
	const size = testCapacity / 3

	policy := NewPolicy(conf.Tiered, testCapacity, testObjects)
	overflowed, inTier2, inTier3 := policy.Restore(3, 30), policy.Restore(2, 20), policy.Restore(3, 10)
	painter := NewPainter(policy, []Sample{{overflowed, size, size}, {inTier2, size, size}, {inTier3, size, size}})

	if first, second, third := painter.Rank(overflowed, size), painter.Rank(inTier2, size), painter.Rank(inTier3, size); first >= second || second >= third {
		t.Errorf("the ranks are %v, %v and %v", first, second, third)
	}
}
