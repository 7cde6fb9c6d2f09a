package statelog

import (
	"encoding/json"
	"math/rand/v2"
	"testing"
)

func TestKeySetLosesNoMemberAndStaysSelective(t *testing.T) {
	const probes = 100_000

	// The most that a set of each size may wrongly hold, of the probes.
	for members, mostWrong := range map[int]int{maxListed: 2, maxListed + 1: 2, 1_000_000: probes * 3 / 100} {
		var built, loaded KeySet

		random := rand.New(rand.NewPCG(1, 1))
		for range members {
			built.Add(random.Uint64())
		}

		encoded, err := json.Marshal(built)
		must(t, err)
		must(t, json.Unmarshal(encoded, &loaded))

		if size := len(loaded.Listed) + len(loaded.Filter); size > filterBytes {
			t.Errorf("%d members take %d bytes", members, size)
		}

		random = rand.New(rand.NewPCG(1, 1))
		for range members {
			if !loaded.Has(random.Uint64()) {
				t.Fatalf("one of %d members is lost", members)
			}
		}

		wrong := 0

		for range probes {
			if loaded.Has(random.Uint64()) {
				wrong++
			}
		}

		if wrong > mostWrong {
			t.Errorf("a set of %d wrongly holds %d of %d others", members, wrong, probes)
		}
	}
}
