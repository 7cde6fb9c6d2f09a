//go:build !linux

package aio

import (
	"errors"

	"golang.org/x/sys/unix"
)

const (
	// No flag is needed: these systems always refuse to open a mounted device for writing.
	exclusiveFlag = 0

	// testLockCommand sees the locks of flock too, on macOS and the BSDs.
	testLockCommand = unix.F_GETLK
)

func (f *file) lock() error {
	return unix.Flock(f.descriptor(), unix.LOCK_EX|unix.LOCK_NB)
}

func (f *file) unlock() error {
	return unix.Flock(f.descriptor(), unix.LOCK_UN)
}

// mounted always reports false on these systems. Opening a mounted device for writing fails
// instead.
func (f *file) mounted() (bool, error) {
	return false, nil
}

func (f *file) inMemory() bool {
	return false
}

func (f *file) bypassCache() (int, error) {
	return 0, errors.ErrUnsupported
}

func (f *file) allocate(int64) error {
	return errors.ErrUnsupported
}

func (f *file) syncData() error {
	return f.Sync()
}

func newUringDriver(*file, int) (driver, error) {
	return nil, errors.ErrUnsupported
}
