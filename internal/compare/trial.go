//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"os"
	"syscall"
	"time"

	"mse/internal/load"
	"mse/internal/measure"
	"mse/internal/workload"
)

const (
	memoryMiB          = 256
	defaultDiskMiB     = 4096
	defaultConnections = 64
	fillConnections    = 32

	startTimeout   = 30 * time.Second
	requestTimeout = 10 * time.Second
	pollInterval   = time.Millisecond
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

	requests, bytes, originRequests, diskRead int64
}

// trial is one server doing one row's work once.
type trial struct {
	*comparison
	ctx     context.Context
	row     row
	product product
	setup   setup
	rate    float64 // 0 is as fast as possible
	process *process
	startup time.Duration
}

func (c *comparison) try(ctx context.Context, row row, server product, rate float64) (figures, error) {
	folder, err := newPublicFolder(c.folder)
	if err != nil {
		return figures{}, err
	}
	defer os.RemoveAll(folder)

	port, err := freePort()
	if err != nil {
		return figures{}, err
	}

	t := &trial{comparison: c, ctx: ctx, row: row, product: server, rate: rate, setup: c.setUp(row, server)}
	t.setup.Folder, t.setup.Port = folder, port

	if row.underVCL {
		if err := t.writeVCL(); err != nil {
			return figures{}, err
		}
	}

	if err := server.prepare(t.setup); err != nil {
		return figures{}, err
	}

	defer t.stop(syscall.SIGKILL)

	if err := t.start(); err != nil {
		return figures{}, err
	}

	measured, err := row.work(t)
	measured.Start = float64(t.startup) / float64(time.Millisecond)

	return measured, err
}

// setUp chooses a server's origin and sizes for a row.
func (c *comparison) setUp(row row, server product) setup {
	s := setup{
		Origin:    c.origin.Address(),
		MemoryMiB: memoryMiB,
		DiskMiB:   cmp.Or(row.diskMiB, defaultDiskMiB),
		InMemory:  row.inMemory,
		Films:     row.films,
	}

	if row.underVCL {
		s.Origin, s.VCL = c.site.address, vclName
	}

	if row.films {
		s.Origin, s.MemoryMiB, s.DiskMiB = c.site.address, filmMemoryMiB, filmCacheMiB

		// mse's memory can hold slices that its store has evicted. nginx's page cache cannot.
		if server.name == ours {
			s.DiskMiB -= s.MemoryMiB
		}
	}

	return s
}

// address is where the server listens.
func (t *trial) address() string {
	return fmt.Sprint("127.0.0.1:", t.setup.Port)
}

// start runs the server, and notes how long it takes to give its first right response.
func (t *trial) start() (err error) {
	if t.process, err = t.product.start(t.setup, t.serverCore); err != nil {
		return err
	}

	probe := workload.Population{Seed: probeSeed, Objects: 1, Sizes: workload.Fixed(1)}

	for time.Since(t.process.started) < startTimeout {
		if _, err = t.request(1, load.Run{Source: load.Each(probe, 1)}); err == nil {
			t.startup = time.Since(t.process.started)
			return nil
		}

		select {
		case <-t.process.exited:
			return fmt.Errorf("it exited at start: %s", t.process.logTail())
		case <-t.ctx.Done():
			return t.ctx.Err()
		case <-time.After(pollInterval):
		}
	}

	return fmt.Errorf("it did not start: %w: %s", err, t.process.logTail())
}

func (t *trial) stop(signal syscall.Signal) {
	if t.process != nil {
		t.process.stop(signal)
		t.process = nil
	}
}

func (t *trial) connect(connections int) (*load.Client, error) {
	return load.Connect(t.ctx, load.Options{
		URL:         &url.URL{Scheme: "http", Host: t.address()},
		Connections: connections,
		Timeout:     requestTimeout,
	})
}

// request does unmeasured work on connections of its own.
func (t *trial) request(connections int, run load.Run) (load.Result, error) {
	client, err := t.connect(connections)
	if err != nil {
		return load.Result{}, err
	}
	defer client.Close()

	result, err := client.Run(t.ctx, run)

	return result, cmp.Or(err, result.Failure())
}

// observe measures a run. It then waits for aftermath, so that the server's deferred work counts too.
func (t *trial) observe(client *load.Client, run load.Run, aftermath time.Duration) (figures, error) {
	askedBefore, _ := t.origin.Served()
	before := t.process.usage()

	result, err := client.Run(t.ctx, run)
	time.Sleep(aftermath)

	after := t.process.usage()
	askedAfter, _ := t.origin.Served()

	return figures{
		ProcessorTime:  measure.Ratio(measure.Microseconds(after.processor-before.processor), result.Requests),
		Rate:           result.RequestsPerSecond,
		P99:            result.P99,
		MissRatio:      measure.Ratio(askedAfter-askedBefore, result.Requests),
		requests:       result.Requests,
		bytes:          result.Bytes,
		originRequests: askedAfter - askedBefore,
		diskRead:       after.diskRead - before.diskRead,
	}, cmp.Or(err, result.Failure())
}
