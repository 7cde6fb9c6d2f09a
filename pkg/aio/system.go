package aio

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

const folderMode = 0o750

// OS is the real file system.
var OS FS = &system{newUring: newUringDriver}

type system struct {
	newUring func(file *file, requests int) (driver, error)
	logged   sync.Map // the fallbacks that have been logged
}

func (s *system) Open(path string, options Options) (Device, error) {
	options, err := options.withDefaults()
	if err != nil {
		return nil, pathError("open", path, err)
	}

	if options.Engine != Auto && options.Engine != Uring && options.Engine != Classic {
		return nil, pathError("open", path, fmt.Errorf("no I/O engine %q: %w", options.Engine, fs.ErrInvalid))
	}

	file, err := openFile(path, options.Mode)
	if err != nil {
		return nil, err
	}

	device, err := s.newDevice(file, options)
	if err == nil {
		return device, nil
	}

	if options.Mode == Create {
		err = errors.Join(err, s.Remove(path))
	}

	return nil, errors.Join(pathError("open", path, err), file.close())
}

// newDevice makes a Device of an open file. It prefers direct I/O and io_uring, and falls back
// where they are not available.
func (s *system) newDevice(file *file, options Options) (Device, error) {
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, err
	}

	info := Info{Size: size, Engine: Uring, Direct: true, Block: file.block}

	info.Alignment, err = file.bypassCache()
	if err != nil {
		info.Direct = false
		info.Alignment = sectorSize
		s.logFallback(options.Logger, "direct I/O is refused, so I/O goes through the page cache", file, err)
	}

	if options.Engine != Classic {
		driver, err := s.newUring(file, options.Requests)
		if err == nil {
			return newHandle(file.Name(), options.Mode, info, withMemoryReads(file, driver)), nil
		}

		if options.Engine == Uring {
			return nil, fmt.Errorf(`io_uring is not available (set aio_engine to "auto" or "classic"): %w`, err)
		}

		s.logFallback(options.Logger, "io_uring is not available, so the classic engine is used", file, err)
	}

	info.Engine = Classic

	return newHandle(file.Name(), options.Mode, info, withMemoryReads(file, newClassicDriver(file, options.Requests))), nil
}

// logFallback logs a fallback, but only for the first device that needs it.
func (s *system) logFallback(logger *slog.Logger, fallback string, file *file, cause error) {
	if logger == nil {
		return
	}

	if _, logged := s.logged.LoadOrStore(fallback, true); !logged {
		logger.Warn(fallback, "path", file.Name(), "cause", cause)
	}
}

func (s *system) InUse(path string) (bool, error) {
	file, err := openFile(path, ReadOnly)
	if err != nil {
		return false, err
	}
	defer file.close()

	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if err := unix.FcntlFlock(file.Fd(), testLockCommand, &lock); err != nil {
		return false, pathError("test the lock of", path, err)
	}

	if held := lock.Type != unix.F_UNLCK; held || !file.block {
		return held, nil
	}

	return file.mounted()
}

func (s *system) Space(path string) (Space, error) {
	var status unix.Stat_t

	err := unix.Stat(path, &status)
	if parent := filepath.Dir(path); err == unix.ENOENT && parent != path {
		return s.Space(parent)
	}

	if err != nil {
		return Space{}, pathError("stat", path, err)
	}

	var volume unix.Statfs_t
	if err := unix.Statfs(path, &volume); err != nil {
		return Space{}, pathError("statfs", path, err)
	}

	// ramfs, a tmpfs without a limit and some FUSE file systems report no size at all.
	if volume.Blocks == 0 {
		return Space{Volume: uint64(status.Dev), Free: math.MaxInt64}, nil
	}

	return Space{Volume: uint64(status.Dev), Free: int64(volume.Bavail) * int64(volume.Bsize)}, nil
}

func (s *system) Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}

	if err := syncFolder(filepath.Dir(to)); err != nil || filepath.Dir(from) == filepath.Dir(to) {
		return err
	}

	return syncFolder(filepath.Dir(from))
}

func (s *system) Remove(path string) error {
	if err := os.Remove(path); err != nil {
		return err
	}

	return syncFolder(filepath.Dir(path))
}

func (s *system) ReadFile(path string) ([]byte, error) {
	return os.ReadFile(path)
}

func (s *system) ReplaceFile(path string, data []byte) error {
	folder := filepath.Dir(path)
	if err := makeFolder(folder); err != nil {
		return err
	}

	temporary, err := os.CreateTemp(folder, "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}

	chownForService(temporary, path)

	_, err = temporary.Write(data)
	if err = errors.Join(err, temporary.Sync(), temporary.Close()); err == nil {
		err = os.Rename(temporary.Name(), path)
	}

	if err != nil {
		return errors.Join(err, os.Remove(temporary.Name()))
	}

	return syncFolder(folder)
}

// makeFolder durably creates a folder and whatever is missing above it.
func makeFolder(path string) error {
	parent := filepath.Dir(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || parent == path {
		return err
	}

	if err := makeFolder(parent); err != nil {
		return err
	}

	if err := os.Mkdir(path, folderMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}

	return syncFolder(parent)
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()

	// Some file systems cannot sync a folder, and return EINVAL.
	if err := folder.Sync(); err != nil && !errors.Is(err, unix.EINVAL) {
		return err
	}

	return nil
}
