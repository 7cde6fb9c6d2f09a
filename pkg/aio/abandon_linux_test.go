package aio

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// withNoise returns a new device in a folder, and its content.
func withNoise(t *testing.T, folder string) (*handle, []byte) {
	device, content := subject{FS: OS, engine: Uring, path: filepath.Join(folder, "device")}.open(t, Create, 2), noise(1, testSize)
	must(t, device.Resize(testSize))
	must(t, device.Write(Request{Buffer: content}))

	return device.(*handle), content
}

func TestAnAbandonedReadStillEnds(t *testing.T) {
	device, content := withNoise(t, t.TempDir())

	stopped := make(chan struct{})
	close(stopped)

	// There are enough rounds for the idle device to switch from the ring to pread.
	for round := range 4 * uncontendedCalls {
		request := Request{Buffer: Buffer(BlockSize), Offset: int64(round) * BlockSize}

		await, err := device.ReadUntil(request, []chan struct{}{nil, stopped}[round%2])
		if await != nil {
			err = await()
		}

		if must(t, err); !bytes.Equal(request.Buffer, content[request.Offset:][:BlockSize]) {
			t.Fatalf("round %d read other bytes", round)
		}
	}

	must(t, device.Close())

	_, err := device.ReadUntil(Request{Buffer: Buffer(BlockSize)}, nil)
	wantError(t, err, fs.ErrClosed)
}

func TestAFileInMemoryIsReadByTheCaller(t *testing.T) {
	folder, err := os.MkdirTemp("/dev/shm", "aio")
	if err != nil {
		t.Skip(err)
	}
	defer os.RemoveAll(folder)

	device, content := withNoise(t, folder)
	written := device.Finished()

	if !bytes.Equal(readBack(t, device, 0, testSize), content) || device.Finished() != written {
		t.Error("the read gave other bytes, or went through the ring")
	}

	must(t, os.Truncate(device.path, BlockSize))

	_, err = device.ReadUntil(Request{Buffer: Buffer(2 * BlockSize)}, nil)
	wantError(t, err, io.ErrUnexpectedEOF)
}
