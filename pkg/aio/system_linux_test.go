package aio

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func TestForbiddenRing(t *testing.T) {
	forbidding := &system{newUring: func(*file, int) (driver, error) { return nil, syscall.EPERM }}
	path := filepath.Join(t.TempDir(), "device")

	_, err := forbidding.Open(path, Options{Mode: Create, Engine: Uring})
	wantError(t, err, syscall.EPERM)

	var log bytes.Buffer
	for _, mode := range []Mode{Create, ReadWrite} {
		device, err := forbidding.Open(path, Options{Mode: mode, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		must(t, err)
		must(t, device.Close())

		if engine := device.Info().Engine; engine != Classic {
			t.Errorf("fell back to %s", engine)
		}
	}

	if strings.Count(log.String(), "io_uring is not available") != 1 {
		t.Errorf("the log is %q", log.String())
	}
}

func TestRefusedDirectIO(t *testing.T) {
	var log bytes.Buffer

	fresh := &system{newUring: newUringDriver}
	device, err := fresh.Open("/proc/self/cmdline", Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	must(t, err)
	must(t, device.Close())

	if device.Info().Direct || !strings.Contains(log.String(), "direct I/O is refused") {
		t.Errorf("info is %+v and the log %q", device.Info(), log.String())
	}
}

func TestOnlyFilesAndBlockDevicesOpen(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	must(t, syscall.Mkfifo(pipe, fileMode))

	for _, path := range []string{pipe, t.TempDir()} {
		_, err := OS.Open(path, Options{})
		wantError(t, err, errNotDevice)
	}
}

func TestCreatedFilesArePrivateAndAllocated(t *testing.T) {
	status, err := os.Stat(newSubject(t, Classic, false).path)
	must(t, err)

	if allocated := status.Sys().(*syscall.Stat_t).Blocks * sectorSize; status.Mode() != fs.FileMode(0o600) || allocated < testSize {
		t.Errorf("mode %v, %d bytes allocated", status.Mode(), allocated)
	}
}

func TestFileTruncatedUnderTheDevice(t *testing.T) {
	for _, engine := range []Engine{Classic, Uring} {
		s := newSubject(t, engine, false)
		device := s.open(t, ReadOnly, 0)

		must(t, os.Truncate(s.path, BlockSize))
		wantError(t, device.Read(Request{Buffer: Buffer(2 * BlockSize)}), io.ErrUnexpectedEOF)
	}
}

func TestMountedDeviceIsBusy(t *testing.T) {
	s, folder := newSubject(t, Classic, true), t.TempDir()

	if err := errors.Join(exec.Command("mkfs.ext4", "-q", s.path).Run(), syscall.Mount(s.path, folder, "ext4", 0, "")); err != nil {
		t.Skipf("cannot mount: %v", err)
	}
	defer syscall.Unmount(folder, 0)

	_, err := OS.Open(s.path, Options{Mode: ReadWrite})
	wantError(t, err, ErrBusy)

	if inUse, err := OS.InUse(s.path); !inUse {
		t.Errorf("InUse gave false, %v", err)
	}
}

func TestBufferIsAligned(t *testing.T) {
	for size := 1; size < 1<<20; size += size/3 + 1 {
		if buffer := Buffer(size); len(buffer) != size || address(buffer)%BlockSize != 0 {
			t.Errorf("Buffer(%d) has %d bytes at %#x", size, len(buffer), address(buffer))
		}
	}
}

func BenchmarkRandomRead(b *testing.B) {
	const size = 256 << 20

	for _, engine := range []Engine{Uring, Classic} {
		device := newSubject(b, engine, false).open(b, ReadWrite, 0)
		must(b, device.Resize(size))
		must(b, device.Write(Request{Buffer: noise(1, size)}))

		for name, callers := range map[string]int{"alone": 1, "busy": 64} {
			b.Run(string(engine)+"/"+name, func(b *testing.B) { benchmarkReads(b, device, callers) })
		}
	}
}

func benchmarkReads(b *testing.B, device Device, callers int) {
	var (
		started atomic.Int64
		group   sync.WaitGroup
	)

	blocks := device.Info().Size / BlockSize
	before := processorTime(b)

	for range callers {
		group.Go(func() {
			requests := []Request{{Buffer: Buffer(BlockSize)}}
			for started.Add(1) <= int64(b.N) {
				requests[0].Offset = rand.Int64N(blocks) * BlockSize
				if err := device.Read(requests...); err != nil {
					b.Error(err)
				}
			}
		})
	}
	group.Wait()

	b.ReportAllocs()
	b.ReportMetric(float64(processorTime(b)-before)/float64(b.N), "cpu-ns/op")
}

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))

	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
