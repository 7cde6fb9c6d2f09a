package bench

import (
	"bytes"
	"fmt"
	"testing"

	"mse/pkg/bench/internal/trace"
	"mse/pkg/conf"
)

// BenchmarkReplay sets a replay beside the mere reading of its trace. The
// shortest lines are the hardest case, as they take the least time to read.
func BenchmarkReplay(b *testing.B) {
	for _, requests := range []int{200_000, 2_000_000} {
		content := skewedTrace(requests)

		measure := func(name string, run func(TraceInput) error) {
			b.Run(fmt.Sprintf("%d/%s", requests, name), func(b *testing.B) {
				for b.Loop() {
					if err := run(TraceInput{Reader: bytes.NewReader(content)}); err != nil {
						b.Fatal(err)
					}
				}

				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*requests), "ns/request")
			})
		}

		measure("read", func(input TraceInput) error {
			opened, err := input.open(b.Context(), false)
			if err != nil {
				return err
			}
			defer opened.close()

			return opened.each(nil, func(*trace.Request) error { return nil })
		})

		for _, policy := range []conf.Eviction{conf.LRU, conf.Tiered, conf.TieredSize} {
			measure(string(policy), func(input TraceInput) error {
				_, err := Replay(b.Context(), input, ReplayOptions{Capacities: []int64{100 * conf.MiB}, Policy: policy})
				return err
			})
		}
	}
}

func TestOnlyFirstRequestsMissInALargeCache(t *testing.T) {
	const objects = policyBatch + 100

	var content []byte
	for i := range 2 * objects {
		content = fmt.Appendf(content, "1 %d 10\n", i%objects)
	}

	// One object too few, and LRU loses each just before it comes round again.
	options := ReplayOptions{Capacities: []int64{10 * objects, 10 * (objects - 1)}, Policy: conf.LRU}

	results, err := Replay(t.Context(), TraceInput{Reader: bytes.NewReader(content)}, options)
	if err != nil || results[0].Misses != objects || results[1].MissBytes != 2*objects*10 {
		t.Errorf("%+v, %v", results, err)
	}
}
