package aio

import (
	"cmp"
	"io"
	"syscall"
)

// simulatedDriver runs the requests of a call one after another.
type simulatedDriver struct {
	*limiter
	simulation *Simulation
	medium     *medium // guarded by the simulation's lock
	path       string
	holdsLock  bool
}

func (d *simulatedDriver) ready() error {
	if d.simulation.dead.Load() {
		return ErrPowerCut
	}

	return nil
}

func (d *simulatedDriver) transfer(kind Kind, requests []Request) error {
	d.announce(len(requests))

	var first error
	for _, request := range requests {
		first = cmp.Or(first, d.transferOne(kind, request))
	}

	return first
}

func (d *simulatedDriver) transferOne(kind Kind, request Request) error {
	d.acquire()
	defer d.release()

	length := int64(len(request.Buffer))
	fault := d.simulation.decide(Operation{Kind: kind, Path: d.path, Offset: request.Offset, Length: length})

	return d.simulation.runWithFault(fault, func() error {
		if request.Offset+length > d.medium.size {
			return io.ErrUnexpectedEOF
		}

		if fault.Effect == Misdirect {
			request.Offset = fault.Offset
		}

		if kind == KindWrite {
			d.medium.write(request.Buffer, request.Offset)

			return nil
		}

		if d.medium.unreadable.touch(request.Offset, length) {
			return syscall.EIO
		}

		d.medium.read(request.Buffer, request.Offset)

		return nil
	})
}

// sync covers only the writes that had finished when it began, even if more finish while the
// injected function blocks.
func (d *simulatedDriver) sync() error {
	s := d.simulation

	var covered uint64

	err := s.locked(func() error {
		covered = d.medium.writes
		return nil
	})
	if err != nil {
		return err
	}

	fault := s.decide(Operation{Kind: KindSync, Path: d.path})
	if fault.Effect == Fail {
		return s.locked(func() error {
			d.medium.loseUnsynced(s.random)
			return syscall.EIO
		})
	}

	return s.runWithFault(fault, func() error {
		d.medium.sync(covered)
		return nil
	})
}

func (d *simulatedDriver) resize(size int64) error {
	s := d.simulation

	return s.change(Operation{Kind: KindResize, Path: d.path, Length: size}, func() error {
		growth := size - d.medium.size
		if growth > max(s.free, 0) {
			return syscall.ENOSPC
		}

		s.free -= growth
		d.medium.resize(size)

		return nil
	})
}

func (d *simulatedDriver) close() error {
	d.simulation.hang(Operation{Kind: KindClose, Path: d.path})

	return d.simulation.locked(func() error {
		if d.holdsLock {
			d.medium.locked = false
		}

		return nil
	})
}
