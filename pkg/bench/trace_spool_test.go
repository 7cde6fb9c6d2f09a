package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"testing"

	"mse/pkg/bench/internal/trace"
	"mse/pkg/conf"
)

// growingLog requests each of 100 objects in turn. The sizes rise until the last round.
func growingLog(rounds int) (log []byte) {
	for i := range 100 * rounds {
		log = fmt.Appendf(log, "192.0.2.1 - - [02/Jan/2024:10:%02d:%02d +0000] \"GET /object/%d HTTP/1.1\" 200 %d \"https://a.test/page\" \"Mozilla/5.0 (X11; Linux x86_64)\"\n",
			i/6000%60, i/100%60, i%100, 1+i/100)
	}

	return log
}

func TestALogThatSpillsKeepsItsOrderAndGetsItsLargestSizes(t *testing.T) {
	defer func(before int) { spoolMemory = before }(spoolMemory)

	spoolMemory = 1001 * spoolRecordSize

	// One object too few, and LRU loses each just before it comes round again.
	options := ReplayOptions{Capacities: []int64{100 * 50, 99 * 50}, Policy: conf.LRU}

	results, err := Replay(t.Context(), TraceInput{Reader: bytes.NewReader(growingLog(50))}, options)
	if err != nil || results[0].MissBytes != 100*50 || results[1].Misses != 5000 || results[1].ByteMissRatio != 1 {
		t.Errorf("%+v, %v", results, err)
	}
}

func TestAnInterruptedLogIsReplayedAsFarAsItWasRead(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	input := TraceInput{Reader: io.MultiReader(bytes.NewReader(growingLog(10)), stalling{interrupt, t.Context().Done()})}

	results, err := Replay(ctx, input, ReplayOptions{Capacities: []int64{conf.MiB}, Policy: conf.LRU})
	if !errors.Is(err, context.Canceled) || !results[0].Interrupted || results[0].Requests < 500 || results[0].Misses != 100 {
		t.Errorf("%+v, %v", results, err)
	}
}

func BenchmarkReadAccessLog(b *testing.B) {
	const rounds = 2000

	log := growingLog(rounds)

	for b.Loop() {
		opened, err := TraceInput{Reader: bytes.NewReader(log)}.open(b.Context(), false)
		if err != nil {
			b.Fatal(err)
		}

		if err := opened.each(nil, func(*trace.Request) error { return nil }); err != nil {
			b.Fatal(err)
		}

		opened.close()
	}

	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*100*rounds), "ns/request")
}
