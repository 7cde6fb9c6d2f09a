package watchdog

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"mse/pkg/aio"
)

func processorTime() time.Duration {
	var usage syscall.Rusage

	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for a bad argument

	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRead shows what the watch adds to a 4 KiB read of a real file.
func BenchmarkRead(b *testing.B) {
	const blocks = 4096

	for _, readers := range []int{1, 8, 64} {
		for _, timeout := range []time.Duration{0, time.Minute} {
			b.Run(fmt.Sprintf("readers=%d/watched=%t", readers, timeout > 0), func(b *testing.B) {
				device, err := New(aio.OS, timeout, slog.Default()).Open(filepath.Join(b.TempDir(), "device"), aio.Options{Mode: aio.Create})
				if err != nil {
					b.Fatal(err)
				}
				defer device.Close()

				if err := errors.Join(device.Resize(blocks*aio.BlockSize), device.Write(aio.Request{Buffer: aio.Buffer(blocks * aio.BlockSize)})); err != nil {
					b.Fatal(err)
				}

				var group sync.WaitGroup

				before := processorTime()
				b.ResetTimer()

				for range readers {
					group.Go(func() {
						requests := []aio.Request{{Buffer: aio.Buffer(aio.BlockSize)}}

						for range b.N / readers {
							requests[0].Offset = rand.Int64N(blocks) * aio.BlockSize
							if err := device.Read(requests...); err != nil {
								b.Error(err)
							}
						}
					})
				}

				group.Wait()
				b.ReportMetric(float64(processorTime()-before)/float64(b.N), "cpu-ns/op")
			})
		}
	}
}
