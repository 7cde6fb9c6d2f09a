package watchdog

import (
	"sync"

	"mse/internal/core"
	"mse/pkg/aio"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/signals"
)

// Device is a device under watch. Its calls wait until it answers or is given up.
type Device struct {
	aio.Device
	*watch

	abandoner abandoner // nil unless the device is one

	calls   sync.Pool
	closing sync.Once
}

// abandoner is a device of package aio whose callers can stop waiting for a read. The most
// frequent call then needs no goroutine of its own.
type abandoner interface {
	CanAbandon() bool
	ReadUntil(request aio.Request, stop <-chan struct{}) (await func() error, err error)
}

// adopt takes note of what a newly opened device offers beyond its interface.
func (d *Device) adopt() {
	d.countProgressOf(d.Device)

	if device, ok := d.Device.(abandoner); ok && device.CanAbandon() {
		d.abandoner = device
	}
}

// Of returns a device as a Device. If no watchdog opened it, it never stalls.
func Of(device aio.Device) *Device {
	if watched, ok := device.(*Device); ok {
		return watched
	}

	return &Device{Device: device, watch: newWatch(nil, "")}
}

// Stalled is raised while the device is stalled in any way, and once it is given up.
func (d *Device) Stalled() *signals.Alarm { return d.stalled }

// ReadsStalled is raised while reads are stalled, and once the device is given up.
func (d *Device) ReadsStalled() *signals.Alarm { return d.readsStalled }

// Read implements aio.Device.
func (d *Device) Read(requests ...aio.Request) error {
	return d.start(reading, requests, nil, d.Down(), nil)
}

// Impatient returns a view of the device for readers that have an alternative. Its Read
// returns ErrStalled as soon as reads are stalled. If an abandoned read fails later,
// failedLate is called in a new goroutine.
func (d *Device) Impatient(failedLate LateFailure) aio.Device { return impatient{d, failedLate} }

// LateFailure receives the outcome of a read that nobody waited for.
type LateFailure func(offset int64, length int, err error)

type impatient struct {
	*Device
	failedLate LateFailure
}

func (d impatient) Read(requests ...aio.Request) error {
	return d.start(reading, requests, nil, d.readsStalled.Done(), d.failedLate)
}

// Write implements aio.Device.
func (d *Device) Write(requests ...aio.Request) error {
	return d.start(writing, requests, nil, d.Down(), nil)
}

// Sync implements aio.Device.
func (d *Device) Sync() error { return d.run(syncing, d.Device.Sync) }

// Resize implements aio.Device.
func (d *Device) Resize(size int64) error {
	return d.run(syncing, func() error { return d.Device.Resize(size) })
}

// Close implements aio.Device. A device that is given up stays open and locked in the
// background, until the kernel has finished its requests.
func (d *Device) Close() error {
	if d.owner == nil {
		return d.Device.Close()
	}

	closed := make(chan error, 1)

	go func() {
		err := d.Device.Close()
		d.closing.Do(d.end)
		closed <- err
	}()

	cohort := d.enter(opening)
	defer d.leave(opening, cohort)

	select {
	case err := <-closed:
		return err
	case <-d.Down():
		return d.Err()
	}
}

func (d *Device) run(kind kind, action func() error) error {
	return d.start(kind, nil, action, d.Down(), nil)
}

// call is one call in progress: an action, or else a transfer of the requests.
type call struct {
	kind     kind
	cohort   cohort
	requests []aio.Request
	action   func() error

	result chan error
	run    func() // bound once, so that starting a goroutine allocates nothing
}

// start makes a call, and waits for it until stop is closed. failedLate may be nil.
func (d *Device) start(kind kind, requests []aio.Request, action func() error, stop <-chan struct{}, failedLate LateFailure) error {
	if d.owner == nil {
		return d.perform(kind, requests, action)
	}

	select {
	case <-stop:
		return d.whyStopped()
	default:
	}

	if kind == reading && len(requests) == 1 && d.abandoner != nil {
		return d.readUntil(requests[0], stop, failedLate)
	}

	c := d.newCall()
	c.kind, c.action, c.cohort = kind, action, d.enter(kind)
	c.requests = append(c.requests, requests...) // the caller may reuse its slice

	go c.run()

	select {
	case err := <-c.result:
		clear(c.requests)
		c.requests, c.action = c.requests[:0], nil
		d.calls.Put(c)

		return err
	case <-stop:
		leaveBehind(c.requests, func() error { return <-c.result }, failedLate)

		return d.whyStopped()
	}
}

func (d *Device) readUntil(request aio.Request, stop <-chan struct{}, failedLate LateFailure) error {
	cohort := d.enter(reading)

	await, err := d.abandoner.ReadUntil(request, stop)
	if await == nil {
		d.leave(reading, cohort)

		return err
	}

	leaveBehind([]aio.Request{request}, func() error {
		defer d.leave(reading, cohort)

		return await()
	}, failedLate)

	return d.whyStopped()
}

func (d *Device) newCall() *call {
	if c, found := d.calls.Get().(*call); found {
		return c
	}

	c := &call{result: make(chan error, 1)}
	c.run = func() {
		lane := &d.lanes[c.kind]

		batch := len(c.requests) > 1
		if batch {
			lane.batches.Add(1)
		}

		err := d.perform(c.kind, c.requests, c.action)

		if batch {
			lane.batches.Add(-1)
		}

		d.leave(c.kind, c.cohort)
		c.result <- err
	}

	return c
}

func (d *Device) perform(kind kind, requests []aio.Request, action func() error) error {
	switch {
	case action != nil:
		return action()
	case kind == writing:
		return d.Device.Write(requests...)
	default:
		return d.Device.Read(requests...)
	}
}

// cohort is where a lane has counted a call.
type cohort struct {
	index  uint32
	stripe counter.Stripe
}

func (d *Device) enter(kind kind) cohort {
	lane := &d.lanes[kind]
	cohort := cohort{lane.current.Load(), counter.Stripe(core.Hint())}
	lane.cohorts[cohort.index].Add(cohort.stripe, 1)

	if d.asleep.Load() {
		d.wake.Ring()
	}

	return cohort
}

func (d *Device) leave(kind kind, cohort cohort) {
	d.lanes[kind].cohorts[cohort.index].Add(cohort.stripe, -1)
	d.lanes[kind].finished.Add(cohort.stripe, 1)
}

func (d *Device) whyStopped() error {
	if err := d.Err(); err != nil {
		return err
	}

	return ErrStalled
}

// leaveBehind keeps the buffers of a call from being reused until await has returned.
func leaveBehind(requests []aio.Request, await func() error, failedLate LateFailure) {
	var unpins []func()
	for _, request := range requests {
		unpins = append(unpins, buffer.Pin(request.Buffer))
	}

	go func() {
		err := await()

		for _, unpin := range unpins {
			unpin()
		}

		if err != nil && failedLate != nil {
			for _, request := range requests {
				failedLate(request.Offset, len(request.Buffer), err)
			}
		}
	}()
}
