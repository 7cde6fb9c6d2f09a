package sizing

import (
	"slices"
	"testing"

	"mse/pkg/conf"
)

func TestRound(t *testing.T) {
	for size, want := range map[int64]int64{
		1:               conf.MiB,
		31 * conf.MiB:   31 * conf.MiB,
		32*conf.MiB + 1: 34 * conf.MiB,
		conf.TiB:        conf.TiB,
		conf.TiB + 1:    1088 * conf.GiB,
		1000 * conf.GiB: conf.TiB,
	} {
		if got := Round(size); got != want {
			t.Errorf("%d is rounded to %d, want %d", size, got, want)
		}
	}
}

func TestLadder(t *testing.T) {
	for _, test := range []struct {
		low, high int64
		want      []int64
	}{
		{10, 1, []int64{12}},
		{10, 40, []int64{12, 16, 24, 32, 48}},
		{16, 16, []int64{16}},
		{4, 1000, []int64{4, 8, 16, 32, 64, 128, 256, 512, 1024}},
	} {
		if got := Ladder(test.low, test.high); !slices.Equal(got, test.want) {
			t.Errorf("from %d to %d: %v", test.low, test.high, got)
		}
	}
}
