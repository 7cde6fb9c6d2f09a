package aio

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"
)

// mountNew makes a file system in a new file below a folder, and returns where it is mounted.
func mountNew(t *testing.T, folder string, size int64) string {
	image, point := filepath.Join(folder, "image"), filepath.Join(folder, "mounted")
	must(t, errors.Join(os.WriteFile(image, nil, fileMode), os.Truncate(image, size), os.Mkdir(point, folderMode)))

	if err := errors.Join(exec.Command("mkfs.ext4", "-q", image).Run(), exec.Command("mount", "-o", "loop", image, point).Run()); err != nil {
		t.Skipf("cannot mount: %v", err)
	}

	t.Cleanup(func() { must(t, syscall.Unmount(point, syscall.MNT_DETACH)) })

	return point
}

// freeze stops the writes to a file system until thaw is called. Another process does
// it, and gives up in time, since this one may not get to.
func freeze(t *testing.T, point string) (thaw func()) {
	const script = `fsfreeze --freeze "$0" && echo && { timeout 10 cat; fsfreeze --unfreeze "$0"; }`

	freezer := exec.Command("sh", "-c", script, point)
	input, inputError := freezer.StdinPipe()
	output, outputError := freezer.StdoutPipe()
	must(t, errors.Join(inputError, outputError, freezer.Start()))

	if _, err := output.Read(make([]byte, 1)); err != nil {
		t.Skipf("cannot freeze: %v", freezer.Wait())
	}

	return func() { must(t, errors.Join(input.Close(), freezer.Wait())) }
}

// stallable returns a device in a file, and the file system whose freezing stalls its drive.
func stallable(t *testing.T) (device Device, below string) {
	below = mountNew(t, t.TempDir(), 16*testSize)
	s := subject{FS: OS, engine: Uring, path: filepath.Join(mountNew(t, below, 8*testSize), "device")}

	device = s.open(t, Create, testSize/BlockSize)
	must(t, errors.Join(device.Resize(testSize), device.Write(Request{Buffer: noise(1, testSize)}), device.Sync()))

	return device, below
}

// With more requests than the drive's queue holds, io_uring_enter waits for the drive.
func TestStalledDriveDoesNotStopTheProcess(t *testing.T) {
	device, below := stallable(t)

	healthy := subject{FS: OS, engine: Uring, path: filepath.Join(t.TempDir(), "device")}.open(t, Create, 2)
	must(t, healthy.Resize(testSize))

	// Requests that adjoin would be merged.
	var requests []Request
	for offset := int64(0); offset < testSize; offset += 2 * BlockSize {
		requests = append(requests, Request{Buffer: Buffer(BlockSize), Offset: offset})
	}

	thaw := freeze(t, below)
	written := make(chan error, 1)

	go func() { written <- device.Write(requests...) }()

	for range 10 {
		time.Sleep(10 * time.Millisecond)
		runtime.GC()
	}

	if len(written) > 0 {
		t.Error("the collector had to wait for the drive")
	}

	// Its requests must not wait for the thread that is stuck in the kernel.
	for range 200 {
		must(t, healthy.Write(requests[:2]...))
	}

	if len(written) > 0 {
		t.Error("a healthy device had to wait for the drive")
	}

	thaw()
	must(t, <-written)
}
