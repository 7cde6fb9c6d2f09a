package aio

import (
	"cmp"
	"sync"
	"sync/atomic"
)

// maxThreads bounds the requests in flight on one classic device. Each takes a
// thread, and the runtime ends a process that has 10,000.
const maxThreads = 256

// classicDriver calls pread and pwrite.
type classicDriver struct {
	*file
	*limiter
}

func newClassicDriver(file *file, requests int) *classicDriver {
	return &classicDriver{file: file, limiter: newLimiter(min(requests, maxThreads))}
}

func (d *classicDriver) transfer(kind Kind, requests []Request) error {
	d.announce(len(requests))

	if len(requests) == 1 {
		return d.transferOne(kind, requests[0])
	}

	var (
		workers sync.WaitGroup
		taken   atomic.Int64
	)

	failures := make([]error, min(len(requests), cap(d.slots)))
	for worker := range failures {
		workers.Go(func() {
			for next := taken.Add(1); next <= int64(len(requests)); next = taken.Add(1) {
				failures[worker] = cmp.Or(failures[worker], d.transferOne(kind, requests[next-1]))
			}
		})
	}
	workers.Wait()

	return cmp.Or(failures...)
}

func (d *classicDriver) transferOne(kind Kind, request Request) error {
	d.acquire()
	defer d.release()

	return d.transferNow(kind, request)
}

func (d *classicDriver) sync() error {
	return d.syncData()
}
