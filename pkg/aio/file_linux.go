package aio

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// exclusiveFlag makes the kernel refuse a block device that is mounted or claimed.
	exclusiveFlag = unix.O_EXCL

	// testLockCommand asks who holds a lock without taking it.
	testLockCommand = unix.F_OFD_GETLK
)

// lock takes an open file description lock. Unlike a process's lock, it also keeps out a
// second writer in this process.
func (f *file) lock() error {
	return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
}

func (f *file) unlock() error {
	return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK})
}

// mounted reports whether a block device is in the mount table. An exclusive open would also
// show that, but could make a writer fail that is just starting.
func (f *file) mounted() (bool, error) {
	var status unix.Stat_t
	if err := unix.Fstat(f.descriptor(), &status); err != nil {
		return false, err
	}

	table, err := os.ReadFile("/proc/self/mountinfo")
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}

	const numberField = 2

	number := fmt.Sprintf("%d:%d", unix.Major(uint64(status.Rdev)), unix.Minor(uint64(status.Rdev)))
	for line := range strings.Lines(string(table)) {
		if fields := strings.Fields(line); len(fields) > numberField && fields[numberField] == number {
			return true, nil
		}
	}

	return false, err
}

// inMemory reports whether the file lies in tmpfs or ramfs.
func (f *file) inMemory() bool {
	var status unix.Statfs_t

	// A block device's node lies in devtmpfs, which has the magic number of tmpfs.
	if f.block || unix.Fstatfs(f.descriptor(), &status) != nil {
		return false
	}

	return uint32(status.Type) == unix.TMPFS_MAGIC || uint32(status.Type) == unix.RAMFS_MAGIC
}

// bypassCache turns on direct I/O and returns the alignment that it needs.
func (f *file) bypassCache() (int, error) {
	alignment, err := f.directAlignment()
	if err != nil {
		return 0, err
	}

	if alignment > BlockSize {
		return 0, fmt.Errorf("direct I/O would need an alignment of %d bytes", alignment)
	}

	if _, err := unix.FcntlInt(f.Fd(), unix.F_SETFL, unix.O_DIRECT); err != nil {
		return 0, err
	}

	return max(alignment, sectorSize), nil
}

func (f *file) directAlignment() (int, error) {
	if f.block {
		size, err := unix.IoctlGetUint32(f.descriptor(), unix.BLKSSZGET)
		return int(size), err
	}

	var status unix.Statx_t

	err := unix.Statx(f.descriptor(), "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &status)
	if err != nil || status.Mask&unix.STATX_DIOALIGN == 0 {
		// Kernels before 6.1, and some file systems, do not report the alignment.
		return BlockSize, nil
	}

	if status.Dio_offset_align == 0 {
		return 0, errors.ErrUnsupported
	}

	return int(max(status.Dio_offset_align, status.Dio_mem_align)), nil
}

func (f *file) allocate(size int64) error {
	if size == 0 {
		return nil
	}

	return retryOnEINTR(func() error { return unix.Fallocate(f.descriptor(), 0, 0, size) })
}

func (f *file) syncData() error {
	return retryOnEINTR(func() error { return unix.Fdatasync(f.descriptor()) })
}

// retryOnEINTR repeats a system call for as long as signals interrupt it.
func retryOnEINTR(call func() error) error {
	for {
		if err := call(); err != unix.EINTR {
			return err
		}
	}
}
