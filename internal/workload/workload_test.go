package workload

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"
)

func TestBodiesAreToldApart(t *testing.T) {
	object := Object{ID: 7, Size: 3*period + 5}

	var written bytes.Buffer
	object.WriteTo(&written)
	body := written.Bytes()

	if int64(len(body)) != object.Size || !object.Holds(body, 0) || !object.Holds(body[period+9:], period+9) {
		t.Fatal("the body does not match itself")
	}

	other := Object{ID: 8, Size: object.Size}
	if other.Holds(body[:16], 0) || object.Holds(body[:16], 4096) || object.Holds(object.piece(object.Size, 1), object.Size) {
		t.Fatal("another object, another block or a byte too many passed")
	}

	body[2*period] ^= 1
	if object.Holds(body, 0) {
		t.Fatal("a flipped bit passed")
	}
}

func TestPathNamesTheObject(t *testing.T) {
	want := Object{ID: math.MaxUint64, Size: 12}
	if got, ok := ParsePath(string(want.AppendPath([]byte("http://host/bench/prefix")))); !ok || got != want {
		t.Errorf("got %+v", got)
	}

	for _, path := range []string{"/", "/bench/1", "/bench/1/-1", "/bench/x/1"} {
		if _, ok := ParsePath(path); ok {
			t.Errorf("%s passed", path)
		}
	}
}

func TestSizesFollowTheMix(t *testing.T) {
	mix, err := ParseMix("100:3,1k-4k:1")
	if err != nil {
		t.Fatal(err)
	}

	const objects = 40_000

	population := Population{Sizes: mix}
	counts, sum := map[int64]float64{}, 0.0

	for rank := range uint64(objects) {
		size := population.Object(rank).Size
		counts[min(size/1024, 2)] += 1.0 / objects
		sum += float64(size)
	}

	if math.Abs(counts[0]-0.75) > 0.01 || math.Abs(counts[1]-0.125) > 0.01 || math.Abs(sum/objects/mix.Mean()-1) > 0.03 {
		t.Errorf("shares %v, mean %.0f, expected mean %.0f", counts, sum/objects, mix.Mean())
	}

	for _, text := range []string{"", "4k,", "4k:0", "4k:NaN", "8k-4k", "0-4k", "big"} {
		if _, err := ParseMix(text); err == nil {
			t.Errorf("%q passed", text)
		}
	}
}

func TestPopularityFollowsZipf(t *testing.T) {
	const draws = 50_000

	for _, skew := range []float64{0, 0.8, 1, 2} {
		population := Population{Objects: 10, Sizes: Fixed(1), Skew: skew, Scan: 0.2}
		picker := population.NewPicker(rand.New(rand.NewPCG(1, 2)))

		shares := map[Object]float64{}
		for range draws {
			shares[picker.Next()] += 1.0 / draws
		}

		total := 0.0
		for rank := range 10 {
			total += math.Pow(float64(rank+1), -skew)
		}

		for rank := range uint64(10) {
			want := 0.8 * math.Pow(float64(rank+1), -skew) / total
			if got := shares[population.Object(rank)]; math.Abs(got-want) > 0.007 {
				t.Errorf("skew %v: rank %d has share %.3f, want %.3f", skew, rank, got, want)
			}
		}

		if scanned := float64(len(shares)-10) / draws; math.Abs(scanned-0.2) > 0.01 {
			t.Errorf("skew %v: %.3f of requests were for new objects", skew, scanned)
		}
	}
}
