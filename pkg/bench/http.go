package bench

import (
	"context"
	"fmt"
	"net/url"
	"sync/atomic"
	"time"

	"mse/internal/load"
	"mse/internal/measure"
)

// HTTPOptions describes load on a running server.
type HTTPOptions struct {
	URL         *url.URL
	Connections int
	Headers     []string // each as "Name: value"
	Timeout     time.Duration
	Insecure    bool

	Rate     float64       // requests a second; 0 is as fast as possible
	Duration time.Duration // 0 is no limit
	Requests int64         // 0 is no limit

	// Origin is the address of the built-in origin during the run, or "" to start none.
	Origin string

	// Trace, if set, supplies the requests. With Synthetic, each key stands for an object of the
	// built-in origin. Otherwise the keys are the URLs to request.
	Trace *TraceInput

	// Synthetic requests objects of the built-in origin, and verifies their bodies. With neither
	// Synthetic nor Trace, every request is for URL.
	Synthetic bool
	Traffic   Traffic
	Sizes     SizeMix
	Preload   bool // ask for every object once before measuring

	Progress Progress
}

// HTTPResult is what the client saw: rates, latencies, statuses, and what failed.
type HTTPResult = load.Result

// HTTPReport is the outcome of [LoadHTTP].
type HTTPReport struct {
	HTTPResult
	Origin *OriginReport `json:"origin,omitempty"`
	Trace  *TraceSummary `json:"trace,omitempty"`

	// The hit ratios are computed from the built-in origin's requests, or else from Cache-Status.
	HitRatio     *float64 `json:"hit_ratio,omitempty"`
	ByteHitRatio *float64 `json:"byte_hit_ratio,omitempty"`

	Interrupted bool `json:"interrupted,omitempty"`
}

// OriginReport is what the built-in origin served.
type OriginReport struct {
	Requests int64 `json:"requests"`
	Bytes    int64 `json:"bytes"`
}

// ServeOrigin runs the built-in origin alone until the context ends. It calls
// listening with its address.
func ServeOrigin(ctx context.Context, address string, listening func(address string)) (OriginReport, error) {
	origin, err := load.StartOrigin(address)
	if err != nil {
		return OriginReport{}, err
	}

	listening(origin.Address())
	<-ctx.Done()

	return servedBy(origin), origin.Close()
}

func servedBy(origin *load.Origin) OriginReport {
	requests, bytes := origin.Served()

	return OriginReport{Requests: requests, Bytes: bytes}
}

// LoadHTTP puts load on a server. Failed requests are counted in the report, and do not cause an
// error. The report is nil if the load never began.
func LoadHTTP(ctx context.Context, options HTTPOptions) (*HTTPReport, error) {
	// Reading a log ahead takes long, and the server would close connections that stay idle for that time.
	trace, err := options.openTrace(ctx)
	if err != nil {
		return nil, err
	}

	if trace != nil {
		defer trace.close()
	}

	origin := new(load.Origin)

	if options.Origin != "" {
		if origin, err = load.StartOrigin(options.Origin); err != nil {
			return nil, fmt.Errorf("cannot start the origin: %w", err)
		}
		defer origin.Close()
	}

	client, err := load.Connect(ctx, load.Options{
		URL:         options.URL,
		Connections: options.Connections,
		Headers:     options.Headers,
		Timeout:     options.Timeout,
		Insecure:    options.Insecure,
	})
	if err != nil {
		return nil, err
	}
	defer client.Close()

	if options.Preload {
		if err := options.preload(ctx, client); err != nil {
			return nil, err
		}
	}

	before := servedBy(origin)

	report, err := options.measure(ctx, client, trace)
	if report == nil {
		return nil, err
	}

	if after := servedBy(origin); options.Origin != "" {
		report.Origin = &OriginReport{Requests: after.Requests - before.Requests, Bytes: after.Bytes - before.Bytes}
	}

	report.workOutHitRatios()
	report.Interrupted = ctx.Err() != nil

	return report, err
}

func (o *HTTPOptions) preload(ctx context.Context, client *load.Client) error {
	var finished atomic.Int64

	defer every(progressInterval, func() { o.Progress.report("preloading", finished.Load(), o.Traffic.Objects) })()

	result, err := client.Run(ctx, load.Run{Source: load.Each(o.Traffic.population(o.Sizes)), Finished: &finished})
	if err == nil && result.Failure() != nil {
		return fmt.Errorf("while preloading, %w", result.Failure())
	}

	return err
}

func (o *HTTPOptions) measure(ctx context.Context, client *load.Client, trace *openTrace) (*HTTPReport, error) {
	if trace != nil {
		return o.measureTrace(ctx, client, trace)
	}

	var source load.Source
	if o.Synthetic {
		source = load.Popular(o.Traffic.population(o.Sizes), 0)
	}

	return o.run(ctx, client, source, nil)
}

// run makes the requests. If neither their number nor the time is limited, progress is the share
// of the trace that has been read.
func (o *HTTPOptions) run(ctx context.Context, client *load.Client, source load.Source, trace *openTrace) (*HTTPReport, error) {
	var finished atomic.Int64

	start := time.Now()

	defer every(progressInterval, func() {
		done, total := finished.Load(), o.Requests

		switch {
		case o.Duration > 0:
			done, total = min(time.Since(start), o.Duration).Milliseconds(), o.Duration.Milliseconds()
		case o.Requests == 0 && trace != nil:
			_, done, total = trace.progress()
		}

		o.Progress.report("requesting", done, total)
	})()

	result, err := client.Run(ctx, load.Run{Source: source, Rate: o.Rate, Duration: o.Duration, Requests: o.Requests, Finished: &finished})

	return &HTTPReport{HTTPResult: result}, err
}

func (r *HTTPReport) workOutHitRatios() {
	switch {
	case r.Requests == 0:
	case r.Origin != nil:
		r.HitRatio = new(max(0, 1-measure.Ratio(r.Origin.Requests, r.Requests)))
		r.ByteHitRatio = new(max(0, measure.Ratio(r.Bytes-r.Origin.Bytes, r.Bytes)))
	case r.Hits+r.Misses > 0:
		r.HitRatio = new(measure.Ratio(r.Hits, r.Requests))
	}
}
