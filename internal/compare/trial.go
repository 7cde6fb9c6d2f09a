//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"syscall"
	"time"

	"mse/internal/workload"
)

const (
	defaultMemoryMiB   = 64
	defaultDiskMiB     = 4096
	defaultConnections = 32

	startTimeout   = 30 * time.Second
	requestTimeout = 10 * time.Second
	pollInterval   = time.Millisecond
)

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

	measured, err := row.work.run(t)
	measured.Start = float64(t.startup) / float64(time.Millisecond)

	return measured, err
}

// setUp chooses a server's settings for a row.
func (c *comparison) setUp(row row, server product) setup {
	s := setup{
		Origin:      c.site.address,
		MemoryMiB:   cmp.Or(c.memoryMiB, row.memoryMiB, defaultMemoryMiB),
		DiskMiB:     cmp.Or(row.diskMiB, defaultDiskMiB),
		Books:       cmp.Or(row.books, 1),
		InMemory:    row.work.inMemory,
		Secure:      row.protocol != plainHTTP1,
		Films:       row.films,
		environment: row.environment,
	}

	if row.underVCL {
		s.VCL = vclName
	}

	if row.films {
		s.MemoryMiB, s.DiskMiB = filmMemoryMiB, filmCacheMiB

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

func (t *trial) url(object workload.Object) string {
	return t.row.protocol.scheme() + "://" + t.address() + string(object.AppendPath(nil))
}

// start runs the server, and notes how long it takes to give its first right response.
func (t *trial) start() (err error) {
	if t.process, err = t.product.start(t.setup, t.cores.server); err != nil {
		return err
	}

	probe := once(workload.Object{ID: probeSeed, Size: 1})

	for time.Since(t.process.started) < startTimeout {
		if err = t.request(probe); err == nil {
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

// request does unmeasured work, on connections of its own.
func (t *trial) request(list requests) error {
	client, err := connect(t.ctx, t.address(), t.row.protocol, int(min(list.count, defaultConnections)))
	if err != nil {
		return err
	}
	defer client.close()

	_, err = client.run(t.ctx, list)

	return err
}

// observeRequests measures requests by net/http. It then waits for aftermath, so that the server's
// deferred work counts too.
func (t *trial) observeRequests(list requests, aftermath time.Duration) (figures, error) {
	client, err := connect(t.ctx, t.address(), t.row.protocol, defaultConnections)
	if err != nil {
		return figures{}, err
	}
	defer client.close()

	return t.observe(func() (served, error) {
		defer time.Sleep(aftermath)
		return client.run(t.ctx, list)
	})
}

// observe measures what the server uses while a client runs.
func (t *trial) observe(client func() (served, error)) (figures, error) {
	read := t.meter()
	before := read()
	result, err := client()

	return newFigures(result, read().minus(before)), err
}

// meter returns a function that reads the server's usage. The slow search for the server's processes
// is done here, so that a reading takes only microseconds.
func (t *trial) meter() (read func() usage) {
	members := t.process.members()

	return func() usage {
		used := usageOf(members)
		used.originRequests = t.site.objectRequests()

		return used
	}
}
