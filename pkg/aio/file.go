package aio

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const (
	fileMode = 0o600

	// The kernel releases a killed writer's lock only when its last request has finished. So
	// opening a busy device is retried for a moment.
	busyAttempts = 10
	busyPause    = 20 * time.Millisecond

	zeroingChunk = 1 << 20
)

var errNotDevice = errors.New("neither a file nor a block device")

// file is an open file or block device, locked if it may be written.
type file struct {
	*os.File
	block  bool
	locked bool
	volume uint64 // the file system of a regular file, once it is locked
}

func openFile(path string, mode Mode) (*file, error) {
	switch mode {
	case ReadOnly:
		return openExisting(path, false)
	case Create:
		return createFile(path)
	}

	for attempt := 1; ; attempt++ {
		f, err := openExisting(path, true)
		if !errors.Is(err, ErrBusy) || attempt == busyAttempts {
			return f, err
		}

		time.Sleep(busyPause)
	}
}

func openExisting(path string, writable bool) (*file, error) {
	// Stat first, because merely opening a pipe or a tape has side effects.
	status, err := os.Stat(path)
	if err != nil {
		return nil, pathError("open", path, errors.Unwrap(err))
	}

	block := status.Mode().Type() == fs.ModeDevice
	if !block && !status.Mode().IsRegular() {
		return nil, pathError("open", path, errNotDevice)
	}

	flags := os.O_RDONLY
	if writable {
		flags = os.O_RDWR
	}

	if writable && block {
		flags |= exclusiveFlag
	}

	opened, err := os.OpenFile(path, flags, 0)
	if errors.Is(err, syscall.EBUSY) {
		return nil, pathError("open", path, ErrBusy)
	}

	if err != nil {
		return nil, err
	}

	f := &file{File: opened, block: block}
	if !writable {
		return f, nil
	}

	if err := f.claim(); err != nil {
		return nil, errors.Join(err, f.close())
	}

	return f, nil
}

func createFile(path string) (*file, error) {
	folder := filepath.Dir(path)
	if err := makeFolder(folder); err != nil {
		return nil, err
	}

	created, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return nil, err
	}

	f := &file{File: created}
	if err := f.claim(); err != nil {
		return nil, errors.Join(err, f.close())
	}

	if err := syncFolder(folder); err != nil {
		return nil, errors.Join(err, os.Remove(path), f.close())
	}

	return f, nil
}

// claim takes the writer's lock. It then checks that the path still names this file, since the
// previous holder may have replaced or removed it before unlocking.
func (f *file) claim() error {
	err := f.lock()
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) {
		err = ErrBusy
	}

	if err != nil {
		return pathError("open", f.Name(), err)
	}

	f.locked = true

	held, err := f.Stat()
	if err != nil {
		return err
	}

	if status, ok := held.Sys().(*syscall.Stat_t); ok && !f.block {
		f.volume = uint64(status.Dev)
	}

	named, err := os.Stat(f.Name())
	if err == nil && !os.SameFile(held, named) {
		return pathError("open", f.Name(), ErrBusy)
	}

	return err
}

func (f *file) descriptor() int {
	return int(f.Fd())
}

func (f *file) drive() uint64 {
	return f.volume
}

func (f *file) ready() error {
	return nil
}

// transferNow blocks the calling thread for one request.
func (f *file) transferNow(kind Kind, request Request) error {
	if kind == KindWrite {
		_, err := f.WriteAt(request.Buffer, request.Offset)
		return err
	}

	_, err := f.ReadAt(request.Buffer, request.Offset)
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}

	return err
}

func (f *file) resize(size int64) error {
	status, err := f.Stat()
	if err != nil {
		return err
	}

	if size < status.Size() {
		if err := f.Truncate(size); err != nil {
			return err
		}
	}

	err = f.allocate(size)
	if errors.Is(err, errors.ErrUnsupported) {
		err = f.writeZeros(status.Size(), size)
	}

	if err != nil {
		// A failed allocation keeps what it got, and would leave the disk full.
		return errors.Join(err, f.Truncate(min(size, status.Size())))
	}

	return nil
}

// writeZeros allocates space on a file system that has no fallocate.
func (f *file) writeZeros(from, to int64) error {
	zeros := Buffer(zeroingChunk)

	for offset := (from + BlockSize - 1) &^ (BlockSize - 1); offset < to; offset += zeroingChunk {
		length := min(zeroingChunk, (to-offset+BlockSize-1)&^(BlockSize-1))
		if _, err := f.WriteAt(zeros[:length], offset); err != nil {
			return err
		}
	}

	return f.Truncate(to)
}

// close unlocks explicitly, because an io_uring or a forked child may keep the file open for a
// moment longer, and the lock with it.
func (f *file) close() error {
	if !f.locked {
		return f.Close()
	}

	return errors.Join(f.unlock(), f.Close())
}
