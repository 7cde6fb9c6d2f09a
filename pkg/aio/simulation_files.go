package aio

import (
	"fmt"
	"path/filepath"
	"syscall"
)

// simulatedVolume is the one volume that a simulation has.
const simulatedVolume = 1

// Open implements [FS]. Whichever engine is asked for, the device is simulated.
func (s *Simulation) Open(path string, options Options) (Device, error) {
	options, err := options.withDefaults()
	if err != nil {
		return nil, pathError("open", path, err)
	}

	s.hang(Operation{Kind: KindOpen, Path: path})

	var device Device

	err = s.locked(func() error {
		file, err := s.claim(filepath.Clean(path), options.Mode)
		if err != nil {
			return err
		}

		info := Info{Size: file.size, Alignment: s.alignment, Engine: Simulated, Direct: true, Block: file.block}
		device = newHandle(path, options.Mode, info, &simulatedDriver{
			limiter:    newLimiter(options.Requests),
			simulation: s,
			medium:     file,
			path:       path,
			holdsLock:  options.Mode != ReadOnly,
		})

		return nil
	})

	return device, pathError("open", path, err)
}

func (s *Simulation) claim(path string, mode Mode) (*medium, error) {
	file := s.files[path]

	switch {
	case mode == Create && file != nil:
		return nil, syscall.EEXIST
	case mode == Create:
		file = newMedium(0)
		s.files[path] = file
	case file == nil:
		return nil, syscall.ENOENT
	case mode == ReadOnly:
		return file, nil
	case file.locked:
		return nil, ErrBusy
	}

	file.locked = true

	return file, nil
}

// InUse implements [FS].
func (s *Simulation) InUse(path string) (bool, error) {
	var locked bool

	err := s.inspect("open", path, func(file *medium) error {
		locked = file.locked
		return nil
	})

	return locked, err
}

// Space implements [FS].
func (s *Simulation) Space(path string) (Space, error) {
	s.hang(Operation{Kind: KindSpace, Path: path})

	var space Space

	err := s.locked(func() error {
		space = Space{Volume: simulatedVolume, Free: s.free}
		return nil
	})

	return space, pathError("statfs", path, err)
}

// Rename implements [FS].
func (s *Simulation) Rename(from, to string) error {
	return s.change(Operation{Kind: KindRename, Path: from}, func() error {
		file := s.files[filepath.Clean(from)]
		if file == nil {
			return syscall.ENOENT
		}

		s.bind(from, nil)
		s.bind(to, file)

		return nil
	})
}

// Remove implements [FS].
func (s *Simulation) Remove(path string) error {
	return s.change(Operation{Kind: KindRemove, Path: path}, func() error {
		if s.files[filepath.Clean(path)] == nil {
			return syscall.ENOENT
		}

		s.bind(path, nil)

		return nil
	})
}

// ReadFile implements [FS].
func (s *Simulation) ReadFile(path string) ([]byte, error) {
	s.hang(Operation{Kind: KindRead, Path: path})

	var data []byte

	err := s.inspect(KindRead, path, func(file *medium) error {
		data = make([]byte, file.size)
		file.read(data, 0)

		return nil
	})

	return data, err
}

// ReplaceFile implements [FS].
func (s *Simulation) ReplaceFile(path string, data []byte) error {
	size := int64(len(data))

	return s.change(Operation{Kind: KindReplace, Path: path, Length: size}, func() error {
		if size > s.free {
			return syscall.ENOSPC
		}

		file := newMedium(size)
		file.overwrite(data, 0)
		s.bind(path, file)

		return nil
	})
}

// ReadRaw fills data from a file, with no alignment, locks or faults.
func (s *Simulation) ReadRaw(path string, offset int64, data []byte) error {
	return s.raw(KindRead, path, offset, len(data), func(file *medium) {
		file.read(data, offset)
	})
}

// WriteRaw durably overwrites part of a file, with no alignment, locks or faults.
func (s *Simulation) WriteRaw(path string, offset int64, data []byte) error {
	return s.raw(KindWrite, path, offset, len(data), func(file *medium) {
		file.overwrite(data, offset)
	})
}

// FlipBit durably inverts one bit, from 0 to 7, of the byte at offset.
func (s *Simulation) FlipBit(path string, offset int64, bit int) error {
	return s.raw(KindWrite, path, offset, 1, func(file *medium) {
		var value [1]byte

		file.read(value[:], offset)
		value[0] ^= 1 << (bit % 8)
		file.overwrite(value[:], offset)
	})
}

func (s *Simulation) raw(kind Kind, path string, offset int64, length int, action func(*medium)) error {
	return s.inspect(kind, path, func(file *medium) error {
		if offset < 0 || offset > file.size-int64(length) {
			return fmt.Errorf("offset %d: %w", offset, syscall.EINVAL)
		}

		action(file)

		return nil
	})
}

// inspect runs an action on an existing file, under the lock.
func (s *Simulation) inspect(kind Kind, path string, action func(*medium) error) error {
	return pathError(kind, path, s.locked(func() error {
		file := s.files[filepath.Clean(path)]
		if file == nil {
			return syscall.ENOENT
		}

		return action(file)
	}))
}

// change runs an action that may be given a fault.
func (s *Simulation) change(operation Operation, action func() error) error {
	return pathError(operation.Kind, operation.Path, s.runWithFault(s.decide(operation), action))
}

// bind makes path name a file, or removes the name if file is nil. It updates the free space.
func (s *Simulation) bind(path string, file *medium) {
	path = filepath.Clean(path)

	if old := s.files[path]; old != nil && !old.block {
		s.free += old.size
	}

	if file == nil {
		delete(s.files, path)
		return
	}

	s.files[path] = file
	if !file.block {
		s.free -= file.size
	}
}
