package sample

import (
	"fmt"
	"testing"

	"mse/pkg/bench/internal/trace"
)

func TestAThinnedSampleKeepsAllRequestsOfItsObjects(t *testing.T) {
	const objects, rounds = 60_000, 10

	s, err := New(t.TempDir(), objects*2/3)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()

	// An object's size tells which it is.
	for i := range int64(objects * rounds) {
		if err := s.Add(&trace.Request{Key: fmt.Append(nil, i%objects), Size: i % objects}); err != nil {
			t.Fatal(err)
		}
	}

	check := func(rate float64) {
		t.Helper()

		if err := s.Finish(); err != nil || s.Rate() != rate {
			t.Fatalf("the rate is %v, want %v; %v", s.Rate(), rate, err)
		}

		requests := make([]int, len(s.Objects()))

		err := s.Replay(t.Context(), func(batch []Request) {
			for _, request := range batch {
				if s.Objects()[request.Object].Size == request.Size {
					requests[request.Object]++
				}
			}
		})

		if share := float64(len(requests)) / objects / rate; err != nil || share < 0.95 || share > 1.05 {
			t.Fatalf("%d objects are left at the rate %v; %v", len(requests), rate, err)
		}

		for number, count := range requests {
			if count != rounds {
				t.Fatalf("object %d has %d requests", number, count)
			}
		}
	}

	check(1.0 / 2)
	s.Hurry()
	check(1.0 / 4)
}
