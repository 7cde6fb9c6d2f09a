package aio

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

const testSize = 4 << 20

// subject is one implementation, with a device of testSize zeros at path.
type subject struct {
	FS
	engine Engine
	path   string
	block  bool
}

func must(t testing.TB, err error) {
	t.Helper()

	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()

	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func (s subject) open(t testing.TB, mode Mode, requests int) Device {
	t.Helper()

	device, err := s.Open(s.path, Options{Mode: mode, Engine: s.engine, Requests: requests})
	if s.engine == Uring && err != nil && strings.Contains(err.Error(), "io_uring is not available") {
		t.Skip(err)
	}

	must(t, err)
	t.Cleanup(func() { device.Close() })

	return device
}

func newSubject(t testing.TB, engine Engine, block bool) subject {
	s := subject{FS: OS, engine: engine, path: filepath.Join(t.TempDir(), "new", "folder", "device"), block: block}

	if engine == Simulated {
		simulation := NewSimulation(1)
		s.FS = simulation

		if block {
			device := newMedium(testSize)
			device.block = true
			simulation.bind(s.path, device)

			return s
		}
	}

	device := s.open(t, Create, 0)
	must(t, device.Resize(testSize))
	must(t, device.Close())

	if block {
		output, err := exec.Command("losetup", "--find", "--show", s.path).Output()
		if err != nil {
			t.Skipf("no loop device: %v", err)
		}

		s.path = strings.TrimSpace(string(output))
		t.Cleanup(func() { must(t, exec.Command("losetup", "--detach", s.path).Run()) })
	}

	return s
}

func noise(seed uint64, size int) []byte {
	buffer := Buffer(size)
	rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(buffer)

	return buffer
}

func readBack(t *testing.T, device Device, offset int64, size int) []byte {
	t.Helper()

	buffer := Buffer(size)
	must(t, device.Read(Request{Buffer: buffer, Offset: offset}))

	return buffer
}

func TestConformance(t *testing.T) {
	checks := map[string]func(*testing.T, subject){
		"data survives reopening":  checkRoundTrip,
		"more requests than slots": checkBatches,
		"concurrent callers":       checkConcurrency,
		"bad requests":             checkBadRequests,
		"one writer":               checkLocks,
		"resize":                   checkResize,
		"close under load":         checkClose,
		"names":                    checkNames,
	}

	for _, engine := range []Engine{Uring, Classic, Simulated} {
		for kind, block := range map[string]bool{"file": false, "block": true} {
			for name, check := range checks {
				t.Run(string(engine)+"/"+kind+"/"+name, func(t *testing.T) {
					check(t, newSubject(t, engine, block))
				})
			}
		}
	}
}

func checkRoundTrip(t *testing.T, s subject) {
	device := s.open(t, ReadWrite, 0)

	info := device.Info()
	if info.Size != testSize || info.Engine != s.engine || info.Block != s.block || BlockSize%info.Alignment != 0 {
		t.Fatalf("info is %+v", info)
	}

	want := Buffer(testSize)
	small := Request{Buffer: noise(1, info.Alignment), Offset: int64(info.Alignment)}
	large := Request{Buffer: noise(2, testSize/2), Offset: testSize / 2}
	copy(want[small.Offset:], small.Buffer)
	copy(want[large.Offset:], large.Buffer)

	must(t, device.Write(small, Request{}, large))
	must(t, device.Write())
	must(t, device.Sync())
	must(t, device.Close())

	if !bytes.Equal(readBack(t, s.open(t, ReadOnly, 0), 0, testSize), want) {
		t.Fatal("read other bytes than were written")
	}
}

func blocksOf(buffer []byte) []Request {
	var requests []Request
	for offset := 0; offset < len(buffer); offset += BlockSize {
		requests = append(requests, Request{Buffer: buffer[offset : offset+BlockSize], Offset: int64(offset)})
	}

	return requests
}

func checkBatches(t *testing.T, s subject) {
	for _, limit := range []int{1, 3, 65536} {
		device := s.open(t, ReadWrite, limit)
		written, read := noise(uint64(limit), testSize/2), Buffer(testSize/2)

		must(t, device.Write(blocksOf(written)...))
		must(t, device.Read(blocksOf(read)...))

		if !bytes.Equal(read, written) || device.Queued() != 0 {
			t.Fatalf("with %d requests: wrong bytes, or %d still queued", limit, device.Queued())
		}

		must(t, device.Close())
	}
}

func checkConcurrency(t *testing.T, s subject) {
	device := s.open(t, ReadWrite, 24)

	var callers sync.WaitGroup
	for caller := range 48 {
		callers.Go(func() {
			offset, read := int64(caller*BlockSize), Buffer(BlockSize)

			for round := range 20 {
				written := noise(uint64(caller*20+round), BlockSize)

				err := errors.Join(device.Write(Request{written, offset}), device.Read(Request{read, offset}))
				if round == caller%20 {
					err = errors.Join(err, device.Sync())
				}

				if err != nil || !bytes.Equal(read, written) {
					t.Errorf("caller %d read wrong bytes, error %v", caller, err)
				}
			}
		})
	}
	callers.Wait()
}

func checkBadRequests(t *testing.T, s subject) {
	device := s.open(t, ReadWrite, 0)
	buffer := noise(1, 2*BlockSize)

	for _, bad := range []Request{
		{buffer, 1},
		{buffer, -BlockSize},
		{buffer, testSize - BlockSize},
		{buffer, 1<<63 - BlockSize},
		{buffer[:100], 0},
		{buffer[1 : BlockSize+1], 0},
	} {
		wantError(t, device.Read(bad), syscall.EINVAL)
		wantError(t, device.Write(Request{buffer, 0}, bad), syscall.EINVAL)
	}

	reader := s.open(t, ReadOnly, 0)
	wantError(t, reader.Write(Request{buffer, 0}), errReadOnly)
	wantError(t, reader.Resize(0), errReadOnly)

	if !bytes.Equal(readBack(t, reader, 0, BlockSize), zeroPage[:]) {
		t.Fatal("a refused call wrote something")
	}
}

func checkLocks(t *testing.T, s subject) {
	wantInUse := func(want bool) {
		t.Helper()

		if got, err := s.InUse(s.path); got != want || err != nil {
			t.Fatalf("InUse gave %v, %v; want %v", got, err, want)
		}
	}

	s.open(t, ReadOnly, 0)
	wantInUse(false)

	writer := s.open(t, ReadWrite, 0)
	must(t, s.open(t, ReadOnly, 0).Close())
	wantInUse(true)

	_, err := s.Open(s.path, Options{Mode: ReadWrite})
	wantError(t, err, ErrBusy)
	_, err = s.Open(s.path, Options{Mode: Create})
	wantError(t, err, fs.ErrExist)
	wantInUse(true)

	must(t, writer.Close())
	wantInUse(false)
	s.open(t, ReadWrite, 0)
}

func checkResize(t *testing.T, s subject) {
	device := s.open(t, ReadWrite, 0)
	written := noise(1, 2*BlockSize)
	must(t, device.Write(Request{written, 0}))
	must(t, device.Resize(BlockSize))

	wantSize := int64(2 * testSize)
	if s.block {
		wantError(t, device.Resize(wantSize), syscall.ENOSPC)
		wantSize = testSize
	} else {
		must(t, device.Resize(wantSize))
		clear(written[BlockSize:])
	}

	if device.Info().Size != wantSize || s.open(t, ReadOnly, 0).Info().Size != wantSize {
		t.Fatalf("size is %d, want %d", device.Info().Size, wantSize)
	}

	if !bytes.Equal(readBack(t, device, 0, len(written)), written) {
		t.Fatal("wrong bytes after resizing")
	}
}

func checkClose(t *testing.T, s subject) {
	device := s.open(t, ReadOnly, 4)

	var started, stopped sync.WaitGroup
	for range 16 {
		started.Add(1)
		stopped.Go(func() {
			request := Request{Buffer: Buffer(BlockSize)}
			err := device.Read(request)
			started.Done()

			for err == nil {
				err = device.Read(request)
			}

			if !errors.Is(err, fs.ErrClosed) {
				t.Error(err)
			}
		})
	}

	started.Wait()
	must(t, device.Close())
	stopped.Wait()
	wantError(t, device.Close(), fs.ErrClosed)
}

func checkNames(t *testing.T, s subject) {
	folder := filepath.Join(t.TempDir(), "missing")
	first, second := filepath.Join(folder, "first"), filepath.Join(folder, "second")

	if space, err := s.Space(first); err != nil || space.Free <= 0 {
		t.Fatalf("Space gave %+v, %v", space, err)
	}

	must(t, s.ReplaceFile(first, []byte("the old content")))
	must(t, s.ReplaceFile(first, []byte("new")))
	must(t, s.Rename(first, second))

	if data, err := s.ReadFile(second); string(data) != "new" {
		t.Fatalf("read %q, %v", data, err)
	}

	must(t, s.Remove(second))

	_, openError := s.Open(first, Options{Mode: ReadWrite})
	_, readError := s.ReadFile(second)
	_, useError := s.InUse(second)

	for _, err := range []error{openError, readError, useError, s.Remove(second), s.Rename(first, second)} {
		wantError(t, err, fs.ErrNotExist)
	}
}
