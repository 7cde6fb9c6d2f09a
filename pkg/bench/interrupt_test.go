package bench

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"mse/internal/load"
	"mse/pkg/conf"
)

// stalling is the end of a pipe whose writer has gone quiet, at which the operator loses patience.
type stalling struct {
	interrupt func()
	over      <-chan struct{}
}

func (s stalling) Read([]byte) (int, error) {
	s.interrupt()
	<-s.over

	return 0, io.EOF
}

func TestInterruptionReportsWhatWasRead(t *testing.T) {
	interrupted := func() (context.Context, TraceInput) {
		ctx, interrupt := context.WithCancel(t.Context())
		return ctx, TraceInput{Reader: io.MultiReader(bytes.NewReader(skewedTrace(1500)), stalling{interrupt, t.Context().Done()})}
	}

	ctx, input := interrupted()

	results, err := Replay(ctx, input, ReplayOptions{Capacities: []int64{conf.GiB}, Policy: conf.LRU})
	if !errors.Is(err, context.Canceled) || !results[0].Interrupted || results[0].Requests != 1500 || results[0].Misses < 300 {
		t.Errorf("replay gave %+v, %v", results, err)
	}

	ctx, input = interrupted()

	plan, err := MakePlan(ctx, input, PlanOptions{Policy: conf.LRU, Folder: t.TempDir()})
	if !errors.Is(err, context.Canceled) || !plan.Interrupted || plan.Requests != 1500 || len(plan.Stores) == 0 {
		t.Errorf("the plan is %+v, %v", plan, err)
	}
}

// dying is the end of a pipe whose writer the same Ctrl-C has ended.
type dying struct {
	interrupt func()
	err       error
}

func (d dying) Read([]byte) (int, error) {
	d.interrupt()

	return 0, d.err
}

func TestInterruptionOfAWholePipelineIsNoEndOfTheTrace(t *testing.T) {
	content := skewedTrace(6000)

	for _, end := range []error{io.EOF, io.ErrUnexpectedEOF} {
		ctx, interrupt := context.WithCancel(t.Context())
		input := TraceInput{Reader: io.MultiReader(bytes.NewReader(content), dying{interrupt, end})}

		results, err := Replay(ctx, input, ReplayOptions{Capacities: []int64{conf.GiB}, Policy: conf.LRU})
		if !errors.Is(err, context.Canceled) || !results[0].Interrupted || results[0].Requests == 0 {
			t.Errorf("after %v: %+v, %v", end, results, err)
		}
	}
}

func TestInterruptionBeforeTheFirstPointGivesARoughPlan(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()

	trace := skewedTrace(9000)
	options := PlanOptions{Policy: conf.LRU, Folder: t.TempDir(), HitRatio: 0.5}

	plan, err := MakePlan(endingOnceRead{ctx, interrupt}, TraceInput{Reader: bytes.NewReader(trace)}, options)
	if !errors.Is(err, context.Canceled) || !plan.Interrupted || plan.Requests != 9000 || plan.Recommendation == nil {
		t.Errorf("the plan is %+v, %v", plan, err)
	}
}

// endingOnceRead ends when the simulation first asks. The reading goes by a context of its own, made from this.
type endingOnceRead struct {
	context.Context
	interrupt func()
}

func (e endingOnceRead) Err() error {
	e.interrupt()

	return e.Context.Err()
}

func TestAQuietPipeDoesNotHoldATimedLoad(t *testing.T) {
	server := httptest.NewServer(new(load.Origin))
	defer server.Close()

	location, _ := url.Parse(server.URL)

	// The format is told from the first 64 KiB.
	content := "1 a 10\n" + strings.Repeat("\n", 64<<10)
	input := &TraceInput{Reader: io.MultiReader(strings.NewReader(content), stalling{func() {}, t.Context().Done()})}

	report, err := LoadHTTP(t.Context(), HTTPOptions{URL: location, Connections: 2, Duration: 200 * time.Millisecond, Trace: input, Synthetic: true})
	if err != nil || report.Interrupted || report.Errors > 0 {
		t.Errorf("%+v, %v", report, err)
	}
}
