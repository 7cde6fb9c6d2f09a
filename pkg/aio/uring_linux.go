package aio

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// batchSize requests are submitted at once: waiting for more saves little, and lets the device run dry.
	batchSize = 32

	// Once this many calls in a row have overlapped no other call, reads up to maxPreadSize
	// use pread instead of the ring. With calls that arrive at random, this blocks a thread at
	// most 2% of the time.
	uncontendedCalls = 16
	maxPreadSize     = 128 << 10
)

// uringDriver runs requests through a ring.
//
// Callers push their requests, and one thread of the ring's own submits whatever has
// gathered. It must be the ring's own because the kernel completes a request on the
// thread that submitted it. A shared thread might be stuck in a call to a drive that
// hangs, and the requests of a healthy drive would hang with it.
//
// Completions are collected after each submission, and by a goroutine that sleeps in
// the runtime's poller, so that no thread waits for the disk.
//
// The exception is a reader that has had the device to itself for a while. Waking two
// threads would double its wait on a fast drive, so it calls pread.
type uringDriver struct {
	*file
	calls sync.Pool

	mayBlock        bool         // GOMAXPROCS is above 1, so other goroutines run while one blocks
	sinceContention atomic.Int64 // calls since two last overlapped

	pushed        chan struct{} // wakes the submitter
	stop, stopped chan struct{}

	mutex sync.Mutex
	requestQueue
	gathering bool // a caller has yielded, and will wake the submitter
}

// call is one Read, Write or Sync.
type call struct {
	opcode     uint8
	unstarted  []Request
	unfinished int
	err        error
	done       chan struct{}
	next       *call

	// These let readUntil run without allocating.
	only  [1]Request
	pread func()
}

func newUringDriver(file *file, requests int) (driver, error) {
	// One completion is set aside, so that a sync never takes a read's place.
	limit := min(requests, maxRequests-1)

	ring, err := newRing(limit + 1)
	if err != nil {
		return nil, err
	}

	poller, err := ring.file.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, ring.close())
	}

	d := &uringDriver{file: file, mayBlock: runtime.GOMAXPROCS(0) > 1}
	d.ring, d.target, d.limit = ring, int32(file.descriptor()), limit
	d.calls.New = d.newCall

	d.pushed, d.stop, d.stopped = make(chan struct{}, 1), make(chan struct{}), make(chan struct{})

	go d.runSubmitter()

	// Read calls back each time that the ring turns readable, until it is closed.
	go poller.Read(func(uintptr) bool {
		d.mutex.Lock()
		pushed := d.advance()
		d.mutex.Unlock()

		if pushed {
			d.submit()
		}

		return false
	})

	return d, nil
}

func (d *uringDriver) transfer(kind Kind, requests []Request) error {
	if d.announce(len(requests)) && kind == KindRead && len(requests[0].Buffer) <= maxPreadSize {
		return d.pread(requests[0])
	}

	c := d.begin(opcodeRead, len(requests))
	c.unstarted = requests

	if kind == KindWrite {
		c.opcode = opcodeWrite
	}

	d.start(c)

	return d.await(c)
}

func (d *uringDriver) readUntil(request Request, stop <-chan struct{}) (await func() error, err error) {
	c := d.begin(opcodeRead, 1)
	c.only[0] = request

	if d.announce(1) && len(request.Buffer) <= maxPreadSize {
		go c.pread()
	} else {
		c.unstarted = c.only[:]
		d.start(c)
	}

	select {
	case <-c.done:
		return nil, d.end(c)
	case <-stop:
		return func() error { return d.await(c) }, nil
	}
}

// pread bypasses the ring for a request that has been announced.
func (d *uringDriver) pread(request Request) error {
	defer d.outstanding.Add(-1)
	defer d.ended.Add(1)

	return d.transferNow(KindRead, request)
}

// start puts a call's requests into the ring, and sees that they are submitted.
func (d *uringDriver) start(c *call) {
	d.mutex.Lock()
	d.enqueue(c)
	pushed := d.fill()
	full := pushed && d.ring.unsubmitted() >= batchSize
	gather := pushed && !full && !d.gathering
	d.gathering = d.gathering || gather
	d.mutex.Unlock()

	// A switch to the submitter's thread costs as much as several requests, so the
	// other runnable goroutines first add theirs.
	if gather {
		runtime.Gosched()

		d.mutex.Lock()
		d.gathering = false
		d.mutex.Unlock()
	}

	if full || gather {
		d.submit()
	}
}

// announce counts a call's requests, and reports whether the device is idle enough for the
// call to bypass the ring.
func (d *uringDriver) announce(requests int) (uncontended bool) {
	if d.outstanding.Add(int64(requests)) > 1 {
		d.sinceContention.Store(0)

		return false
	}

	return d.sinceContention.Add(1) > uncontendedCalls && d.mayBlock
}

func (d *uringDriver) sync() error {
	c := d.begin(opcodeSync, 1)

	d.mutex.Lock()
	d.occupy(c, Request{})
	d.fill()
	d.mutex.Unlock()

	d.submit()

	return d.await(c)
}

func (d *uringDriver) newCall() any {
	c := &call{done: make(chan struct{}, 1)}
	c.pread = func() {
		c.err = d.pread(c.only[0])
		c.done <- struct{}{}
	}

	return c
}

// begin returns a call, which await or end must take back.
func (d *uringDriver) begin(opcode uint8, requests int) *call {
	c := d.calls.Get().(*call)
	c.opcode, c.unfinished = opcode, requests

	return c
}

func (d *uringDriver) await(c *call) error {
	<-c.done

	return d.end(c)
}

// end takes back a call that is done, and returns its outcome.
func (d *uringDriver) end(c *call) error {
	err := c.err
	*c = call{done: c.done, pread: c.pread}
	d.calls.Put(c)

	return err
}

// submit asks the submitter to hand the kernel what has been pushed.
func (d *uringDriver) submit() {
	select {
	case d.pushed <- struct{}{}:
	default:
	}
}

// runSubmitter keeps its thread until the device is closed.
func (d *uringDriver) runSubmitter() {
	runtime.LockOSThread()
	defer close(d.stopped)

	for {
		select {
		case <-d.pushed:
			d.enterRing()
		case <-d.stop:
			return
		}
	}
}

// enterRing enters the kernel until it has been given all that may be in flight.
func (d *uringDriver) enterRing() {
	for pushed := true; pushed; {
		err := d.ring.enter()

		d.mutex.Lock()
		for err != nil && d.ring.unsubmitted() > 0 {
			d.finish(d.ring.withdraw(), err)
		}

		pushed = d.advance()
		d.mutex.Unlock()
	}
}

func (d *uringDriver) queued() int {
	return max(0, int(d.outstanding.Load())-d.limit)
}

func (d *uringDriver) finished() uint64 {
	return d.ended.Load()
}

func (d *uringDriver) close() error {
	close(d.stop)
	<-d.stopped

	return errors.Join(d.ring.close(), d.file.close())
}
