package evict

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/conf"
	"mse/pkg/format"
)

func TestReturningGhostEntersTier1AndMovesTheTarget(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		policy, share := NewPolicy(conf.Tiered, testCapacity, testObjects), initialTarget

		for range rapid.IntRange(1, 200).Draw(t, "evictions") {
			key, size := rapid.Uint64().Draw(t, "key"), rapid.Int64Range(1, testCapacity).Draw(t, "size")
			tier := rapid.SampledFrom([]uint8{0, 0, 0, 1, 3}).Draw(t, "tier")

			// Each ghost is taken at once, so the table is empty and cannot mistake a key.
			if heat := policy.Admit(key, size); heat.Tier() != 0 {
				t.Fatalf("an unknown key enters tier %d", heat.Tier())
			}

			policy.Evicted(key, newHeat(tier, 0), size, testObjects)

			if !policy.Remembers(key) || policy.Admit(key, size).Tier() != 1 {
				t.Fatal("the ghost does not enter tier 1")
			}

			step := float64(size) / testCapacity / 10
			if tier > 0 {
				step = -step
			}

			if share = min(max(share+step, minTarget), maxTarget); math.Abs(policy.targetShare()-share) > 1e-9 {
				t.Fatalf("the target is %v, want %v", policy.targetShare(), share)
			}
		}
	})
}

// The table holds only fingerprints, so a few wrong answers are allowed.
func TestGhostsLastForOneCapacityOfEvictions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const size = 8

		objects := rapid.IntRange(200, 2000).Draw(t, "objects")
		evictions := objects * rapid.IntRange(3, 9).Draw(t, "capacities evicted")
		firstKey, tier := rapid.Uint64().Draw(t, "first key"), rapid.Uint8Range(0, format.MaxTier).Draw(t, "tier")
		policy := NewPolicy(conf.Tiered, int64(objects*size), int64(objects))

		for index := range evictions {
			policy.Evicted(firstKey+uint64(index), newHeat(tier, 0), size, objects)
		}

		// remembered returns the share of ghosts among the keys of these ages, in capacities.
		remembered := func(youngest, oldest float64) float64 {
			from, to, count := int(youngest*float64(objects)), int(oldest*float64(objects)), 0

			for age := from; age < to; age++ {
				if policy.Remembers(firstKey + uint64(evictions-1-age)) {
					count++
				}
			}

			return float64(count) / float64(to-from)
		}

		if recent, old := remembered(0, 0.99), remembered(1.13, 1.85); recent < 0.97 || old > 0.05 {
			t.Fatalf("it remembers %.2f of the recent keys and %.2f of the old ones", recent, old)
		}
	})
}

func TestSaveReportsEachChangeOfTierOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		policy := NewPolicy(conf.Tiered, testCapacity, testObjects)
		saved := rapid.Uint8Range(0, format.MaxTier).Draw(t, "tier")
		current := saved

		var cell Cell
		cell.Store(policy.Restore(saved, rapid.Uint64().Draw(t, "age")))

		t.Repeat(map[string]func(*rapid.T){
			"hit": func(*rapid.T) {
				policy.Touch(&cell)
				current = min(current+1, format.MaxTier)
			},
			"save": func(t *rapid.T) {
				if tier, changed := cell.Save(); changed != (current != saved) || changed && tier != current {
					t.Fatalf("Save gave %d, %v in tier %d, saved as %d", tier, changed, current, saved)
				}

				saved = current
			},
		})
	})
}
