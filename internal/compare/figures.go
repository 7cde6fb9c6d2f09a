//go:build linux

package main

import (
	"time"

	"mse/internal/measure"
)

// figures is what one trial measured.
type figures struct {
	ProcessorTime float64 `json:"cpu_us_per_request"`
	Rate          float64 `json:"requests_per_second"`
	P99           float64 `json:"p99_us"`
	Start         float64 `json:"start_ms"`
	MissRatio     float64 `json:"miss_ratio"`
	Seek          float64 `json:"seek_ms,omitempty"`
	DirectSeek    float64 `json:"direct_seek_ms,omitempty"`
	OriginMiB     float64 `json:"origin_mib,omitempty"`
	scaling

	// These counts are for checking a trial.
	served
	usage
}

// served is what a client received.
type served struct {
	requests, bytes int64
	elapsed         time.Duration
	p99             time.Duration
}

// usage is what all processes and threads of a server have used. It leaves out the kernel's own
// threads, which write back the page cache and complete I/O.
type usage struct {
	processor      time.Duration
	diskRead       int64
	originRequests int64
}

func (u usage) minus(earlier usage) usage {
	return usage{u.processor - earlier.processor, u.diskRead - earlier.diskRead, u.originRequests - earlier.originRequests}
}

func newFigures(result served, used usage) figures {
	return figures{
		ProcessorTime: measure.Ratio(measure.Microseconds(used.processor), result.requests),
		Rate:          measure.Ratio(result.requests, result.elapsed.Seconds()),
		P99:           measure.Microseconds(result.p99),
		MissRatio:     measure.Ratio(used.originRequests, result.requests),
		served:        result,
		usage:         used,
	}
}

// metric is the figure by which a row is judged. Where there are peers, less is better.
type metric struct {
	unit string
	of   func(figures) float64
}

var (
	processorTime  = metric{"CPU µs", func(f figures) float64 { return f.ProcessorTime }}
	tailLatency    = metric{"p99 µs", func(f figures) float64 { return f.P99 }}
	startTime      = metric{"ms", func(f figures) float64 { return f.Start }}
	seekTime       = metric{"ms", func(f figures) float64 { return f.Seek }}
	directSeekTime = metric{"ms", func(f figures) float64 { return f.DirectSeek }}
	originBytes    = metric{"origin MiB", func(f figures) float64 { return f.OriginMiB }}
	requestRate    = metric{"requests/s", func(f figures) float64 { return f.Rate }}
	coreScaling    = metric{"rate, 2 cores / 1", figures.factor}
	bookScaling    = metric{"CPU, 12 books / 1", figures.factor}
)
