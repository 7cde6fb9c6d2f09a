//go:build linux

package main

import "mse/pkg/conf"

// row is one kind of work.
type row struct {
	name   string
	work   func(*trial) (figures, error)
	metric metric

	size        int64
	objects     int64 // for disk hits, for each second of -duration
	connections int
	diskMiB     int64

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
	processorTime = metric{"CPU µs", func(f figures) float64 { return f.ProcessorTime }}
	tailLatency   = metric{"p99 µs", func(f figures) float64 { return f.P99 }}
	startTime     = metric{"ms", func(f figures) float64 { return f.Start }}
	requestRate   = metric{"requests/s", func(f figures) float64 { return f.Rate }}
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
	{name: "start", work: func(*trial) (figures, error) { return figures{}, nil }, metric: startTime, inMemory: true},
}
