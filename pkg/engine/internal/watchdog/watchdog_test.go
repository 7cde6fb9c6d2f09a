package watchdog

import (
	"bytes"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
)

const (
	testTimeout = 20 * time.Second
	testBlocks  = 256
)

func must(t *testing.T, err error) {
	t.Helper()

	if err != nil {
		t.Fatal(err)
	}
}

// withDevice runs a test on a watched, simulated device with a simulated clock.
func withDevice(t *testing.T, test func(*testing.T, *aio.Simulation, *Device)) {
	synctest.Test(t, func(t *testing.T) {
		disk := aio.NewSimulation(1)

		device, err := New(disk, testTimeout, slog.New(slog.DiscardHandler)).Open("/device", aio.Options{Mode: aio.Create})
		must(t, err)

		defer device.Close()
		defer disk.Crash() // ends the stalls

		must(t, device.Resize(testBlocks*aio.BlockSize))
		test(t, disk, Of(device))
	})
}

func block(number int64) aio.Request {
	return aio.Request{Buffer: aio.Buffer(aio.BlockSize), Offset: number * aio.BlockSize}
}

// serveOneAtATime makes the device take that long for each request, in the order of arrival.
func serveOneAtATime(disk *aio.Simulation, each time.Duration) {
	turn := make(chan struct{}, 1)

	disk.Inject(func(aio.Operation) aio.Fault {
		turn <- struct{}{}
		time.Sleep(each)
		<-turn

		return aio.Fault{}
	})
}

func TestLongQueueIsNoStall(t *testing.T) {
	withDevice(t, func(t *testing.T, disk *aio.Simulation, device *Device) {
		serveOneAtATime(disk, 700*time.Millisecond)

		var readers sync.WaitGroup
		for number := range int64(100) {
			readers.Go(func() {
				if err := device.Impatient(nil).Read(block(number)); err != nil {
					t.Error(err)
				}
			})
		}

		readers.Wait()
	})
}

func TestLongCallIsNoStall(t *testing.T) {
	withDevice(t, func(t *testing.T, disk *aio.Simulation, device *Device) {
		serveOneAtATime(disk, 700*time.Millisecond)

		var requests []aio.Request
		for number := range int64(100) {
			requests = append(requests, block(number))
		}

		must(t, device.Impatient(nil).Read(requests...))
	})
}

func TestOneLostRequestIsFoundAmongOthers(t *testing.T) {
	withDevice(t, func(t *testing.T, disk *aio.Simulation, device *Device) {
		disk.Stall(func(operation aio.Operation) bool { return operation.Offset == 0 })

		go func() {
			for device.Read(block(1)) == nil {
				time.Sleep(10 * time.Millisecond)
			}
		}()

		began := time.Now()
		if err := device.Impatient(nil).Read(block(0)); !errors.Is(err, ErrStalled) || time.Since(began) > overtakenAfter+2*tick {
			t.Errorf("the read gave %v after %v", err, time.Since(began))
		}

		time.Sleep(testTimeout)

		if err := device.Write(block(1)); !errors.Is(err, ErrGivenUp) {
			t.Errorf("a write after the timeout gave %v", err)
		}
	})
}

func TestBufferIsNotLentWhileTheKernelHoldsIt(t *testing.T) {
	const size = 64 << 10

	slab, err := buffer.NewSlab(2 * size)
	must(t, err)

	withDevice(t, func(t *testing.T, disk *aio.Simulation, device *Device) {
		resume := disk.Stall(func(aio.Operation) bool { return true })

		// The request covers only a part of its buffer.
		held := slab.Get(size)
		if err := device.Impatient(nil).Read(aio.Request{Buffer: held.Bytes[aio.BlockSize:]}); !errors.Is(err, ErrStalled) {
			t.Fatalf("the read gave %v", err)
		}

		held.Release()

		ones := bytes.Repeat([]byte{1}, size)
		next := slab.Get(size)
		copy(next.Bytes, ones)

		resume()
		synctest.Wait()

		if !bytes.Equal(next.Bytes, ones) {
			t.Error("the late read overwrote another borrower's bytes")
		}

		if slab.Get(size) != held {
			t.Error("the buffer was not returned after the read")
		}
	})
}

// oneDrive says that all of its devices lie on the same drive.
type oneDrive struct{ aio.FS }

type onDrive struct{ aio.Device }

func (d onDrive) Finished() uint64 { return d.Device.(measured).Finished() }
func (onDrive) Drive() uint64      { return 1 }

func (f oneDrive) Open(path string, options aio.Options) (aio.Device, error) {
	device, err := f.FS.Open(path, options)

	return onDrive{device}, err
}

func TestWaitingBehindAnotherDeviceOfTheDriveIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := aio.NewSimulation(1)
		files := New(oneDrive{disk}, testTimeout, slog.New(slog.DiscardHandler))

		open := func(path string) *Device {
			device, err := files.Open(path, aio.Options{Mode: aio.Create})
			must(t, err)
			must(t, device.Resize(aio.BlockSize))
			t.Cleanup(func() { must(t, device.Close()) })

			return Of(device)
		}

		book, store := open("/book"), open("/store")
		serveOneAtATime(disk, 300*time.Millisecond)

		for range 5 {
			go store.Write(block(0))
		}

		synctest.Wait()
		must(t, book.Impatient(nil).Read(block(0)))
	})
}
