//go:build linux

package main

import (
	"context"
	"os/exec"
	"slices"

	"mse/pkg/conf"
)

// row is one kind of work.
type row struct {
	name   string
	work   work
	metric metric

	size     int64
	objects  int64 // if each is requested only once, the number for each second of -duration
	protocol protocol

	// These have defaults, in trial.go.
	connections int
	memoryMiB   int64
	diskMiB     int64
	books       int64

	environment []string // for the server
	peer        string   // if set, the only peer that runs the row

	// scale, if set, takes the place of a trial. It runs mse on two setups, and no peer.
	scale func(context.Context, *comparison, row, product) (figures, error)

	films    bool // nginx slices, and the origin is slow
	underVCL bool
	empty    bool // the measurement begins while the server's memory is empty
	paced    bool // it runs at half of the best peer's top rate
}

// work is what a trial does with its server.
type work struct {
	run   func(*trial) (figures, error)
	tools []string // the programs that it needs

	inMemory bool
	fromDisk bool
}

var (
	wrkWork      = work{run: wrkHits, tools: []string{"wrk"}, inMemory: true}
	h2loadWork   = work{run: h2loadHits, tools: []string{"h2load"}, inMemory: true}
	pacedWork    = work{run: pacedHits, tools: []string{"wrk", "h2load"}, inMemory: true}
	diskWork     = work{run: diskHits, fromDisk: true}
	missWork     = work{run: misses}
	evictingWork = work{run: evicting, tools: []string{"h2load"}}
	noWork       = work{run: func(*trial) (figures, error) { return figures{}, nil }, inMemory: true}
)

var rows = []row{
	{name: "memory-1k", work: wrkWork, metric: processorTime, size: conf.KiB},
	{name: "memory-100k", work: wrkWork, metric: processorTime, size: 100 * conf.KiB},
	{name: "memory-1m", work: wrkWork, metric: processorTime, size: conf.MiB},
	{name: "memory-many", work: wrkWork, metric: processorTime, size: conf.KiB, objects: 1000},
	{name: "memory-vcl", work: wrkWork, metric: processorTime, size: conf.KiB, underVCL: true, peer: "varnish"},
	{name: "connections", work: h2loadWork, metric: processorTime, size: conf.KiB, connections: 5000, memoryMiB: 256},

	{name: "tls-1k", work: h2loadWork, metric: processorTime, size: conf.KiB, protocol: secureHTTP1},
	{name: "tls-100k", work: h2loadWork, metric: processorTime, size: 100 * conf.KiB, protocol: secureHTTP1},
	{name: "h2-1k", work: h2loadWork, metric: processorTime, size: conf.KiB, protocol: secureHTTP2},
	{name: "h2-100k", work: h2loadWork, metric: processorTime, size: 100 * conf.KiB, protocol: secureHTTP2},

	{name: "disk-4k-empty", work: diskWork, metric: processorTime, size: 4 * conf.KiB, objects: 12_000, empty: true},
	{name: "disk-4k", work: diskWork, metric: processorTime, size: 4 * conf.KiB, objects: 12_000},
	{name: "disk-64k", work: diskWork, metric: processorTime, size: 64 * conf.KiB, objects: 12_000},

	{name: "miss-4k-empty", work: missWork, metric: processorTime, size: 4 * conf.KiB, objects: 12_000, empty: true},
	{name: "miss-4k", work: missWork, metric: processorTime, size: 4 * conf.KiB, objects: 12_000},
	{name: "miss-64k-empty", work: missWork, metric: processorTime, size: 64 * conf.KiB, objects: 6000, empty: true},
	{name: "miss-64k", work: missWork, metric: processorTime, size: 64 * conf.KiB, objects: 6000},

	{name: "latency", work: pacedWork, metric: tailLatency, size: conf.KiB, paced: true},
	{name: "latency-full", work: evictingWork, metric: tailLatency, size: 64 * conf.KiB, memoryMiB: 256, diskMiB: 160},

	{name: "cores", scale: scaleCores, metric: coreScaling},
	{name: "books", scale: scaleBooks, work: missWork, metric: bookScaling, size: 4 * conf.KiB, objects: 12_000, memoryMiB: 256, environment: []string{"GOMAXPROCS=16"}},

	{name: "cold-seek", work: work{run: coldSeek, tools: []string{"ffmpeg"}}, metric: seekTime, films: true, peer: "nginx"},
	{name: "seeks", work: work{run: audience{}.seek}, metric: originBytes, films: true, peer: "nginx"},
	{name: "seeks-open", work: work{run: audience{openEnded: true}.seek}, metric: originBytes, films: true, peer: "nginx"},

	{name: "start", work: noWork, metric: startTime},
}

// suits reports whether a server can run the row.
func (r row) suits(server product) bool {
	switch {
	case server.name == ours:
		return true
	case r.scale != nil, r.work.fromDisk && server.volatile, r.protocol != plainHTTP1 && server.lacksTLS:
		return false
	default:
		return r.peer == "" || r.peer == server.name
	}
}

// keepRunnable drops the rows that lack a tool or their VCL file.
func (c *comparison) keepRunnable() {
	c.rows = slices.DeleteFunc(c.rows, func(r row) bool {
		if r.underVCL && c.vclFile == "" {
			notef("%s needs -vcl, and is left out", r.name)
			return true
		}

		for _, tool := range r.work.tools {
			if _, err := exec.LookPath(tool); err != nil {
				notef("%s needs %s, and is left out", r.name, tool)
				return true
			}
		}

		return false
	})
}
