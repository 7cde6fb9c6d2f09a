//go:build linux

package main

import (
	"os/exec"
	"slices"

	"mse/pkg/conf"
)

// row is one kind of work.
type row struct {
	name   string
	work   func(*trial) (figures, error)
	metric metric

	size        int64
	objects     int64 // for disk hits, for each second of -duration
	connections int
	diskMiB     int64

	peer string // if set, the only peer that runs the row
	tool string // a program that the row needs

	films    bool // the origin is the site, and nginx slices
	underVCL bool
	inMemory bool
	fromDisk bool
	paced    bool // it runs at half of the best peer's top rate
}

// metric is the figure by which a row is judged. Less is better.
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
)

var rows = []row{
	{name: "memory-1k", work: memoryHits, metric: processorTime, size: conf.KiB, objects: 1000, inMemory: true},
	{name: "memory-100k", work: memoryHits, metric: processorTime, size: 100 * conf.KiB, objects: 100, inMemory: true},
	{name: "memory-1m", work: memoryHits, metric: processorTime, size: conf.MiB, objects: 16, inMemory: true},
	{name: "disk-4k", work: diskHits, metric: processorTime, size: 4 * conf.KiB, objects: 12_000, fromDisk: true},
	{name: "disk-64k", work: diskHits, metric: processorTime, size: 64 * conf.KiB, objects: 12_000, fromDisk: true},
	{name: "miss-4k", work: misses, metric: processorTime, size: 4 * conf.KiB, connections: fillConnections},
	{name: "miss-64k", work: misses, metric: processorTime, size: 64 * conf.KiB, connections: fillConnections},
	{name: "latency", work: memoryHits, metric: tailLatency, size: conf.KiB, objects: 1000, inMemory: true, paced: true},
	{name: "latency-full", work: evicting, metric: tailLatency, size: 64 * conf.KiB, diskMiB: 160, paced: true},
	{name: "connections", work: memoryHits, metric: processorTime, size: conf.KiB, objects: 1000, inMemory: true, connections: 5000},
	{name: "memory-vcl", work: vclHits, metric: processorTime, size: conf.KiB, inMemory: true, underVCL: true, peer: "varnish", tool: "wrk"},
	{name: "cold-seek", work: coldSeek, metric: seekTime, films: true, peer: "nginx", tool: "ffmpeg"},
	{name: "seeks", work: audience{}.seek, metric: originBytes, films: true, peer: "nginx"},
	{name: "seeks-open", work: audience{openEnded: true}.seek, metric: originBytes, films: true, peer: "nginx"},
	{name: "start", work: func(*trial) (figures, error) { return figures{}, nil }, metric: startTime, inMemory: true},
}

// suits reports whether a server can run the row.
func (r row) suits(server product) bool {
	if r.fromDisk && server.volatile {
		return false
	}

	return r.peer == "" || server.name == r.peer || server.name == ours
}

// keepRunnable drops the rows that lack their tool or their VCL file.
func (c *comparison) keepRunnable() {
	c.rows = slices.DeleteFunc(c.rows, func(r row) bool {
		if r.underVCL && c.vclFile == "" {
			notef("%s needs -vcl, and is left out", r.name)
			return true
		}

		if _, err := exec.LookPath(r.tool); r.tool != "" && err != nil {
			notef("%s needs %s, and is left out", r.name, r.tool)
			return true
		}

		return false
	})
}
