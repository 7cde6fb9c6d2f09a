package estimate

import (
	"testing"

	"mse/pkg/conf"
)

func TestCacheWritesWhatItsAdmissionLetsIn(t *testing.T) {
	const small, large = 100, 2000

	// Object 0 is hit in memory, 1 is asked for once, and 2 is too large for memory.
	trace := []Request{
		{Object: 0, Size: small}, {Object: 0, Size: small}, {Object: 1, Size: small},
		{Object: 2, Size: large}, {Object: 2, Size: large}, {Object: 2, Size: large},
	}

	for admit, want := range map[conf.Admission]struct {
		hits    [6]bool
		written int64
	}{
		conf.AdmitFirstRequest:  {[6]bool{false, true, false, false, true, true}, 2*small + large},
		conf.AdmitSecondRequest: {[6]bool{false, true, false, false, false, true}, small + large},
	} {
		cache := NewCache(conf.Tiered, admit, 100_000, 1000)
		cache.Run(trace)

		for index, request := range trace {
			if request.Hit != want.hits[index] {
				t.Errorf("%s: request %d: hit is %t", admit, index, request.Hit)
			}
		}

		if cache.Written() != want.written {
			t.Errorf("%s: %d bytes were written, want %d", admit, cache.Written(), want.written)
		}
	}
}
