package bench

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

// maxBytesInFlight bounds the buffers of one test.
const maxBytesInFlight = conf.GiB

// incompressible returns an aligned buffer of random bytes, which a drive cannot compress.
func incompressible(size int64, seed uint64) []byte {
	var key [32]byte

	binary.LittleEndian.PutUint64(key[:], seed)

	buffer := aio.Buffer(int(size))
	rand.NewChaCha8(key).Read(buffer)

	return buffer
}

func (d *drive) admit(test DeviceTest) error {
	block := conf.FormatSize(test.BlockSize)

	switch {
	case test.BlockSize > d.Size:
		return fmt.Errorf("%s: %d bytes are too few for blocks of %s", d.Path, d.Size, block)
	case test.BlockSize%int64(d.report.Alignment) != 0:
		return fmt.Errorf("%s: a block size must be a multiple of %d, which %s is not", d.Path, d.report.Alignment, block)
	case test.BlockSize > maxBytesInFlight/int64(test.Depth):
		return fmt.Errorf("%d blocks of %s in flight need more than %s of memory", test.Depth, block, conf.FormatSize(maxBytesInFlight))
	}

	return nil
}

// deviceRun is one test in progress. Like the engine, it uses a goroutine for each request in flight.
type deviceRun struct {
	DeviceTest
	device   aio.Device
	blocks   int64
	duration time.Duration
	start    time.Time

	mutex  sync.Mutex
	random *rand.Rand
	issued int64
	totals totals
}

func (d *drive) run(ctx context.Context, test DeviceTest, engine aio.Engine) error {
	device, err := aio.OS.Open(d.file, aio.Options{Mode: d.mode, Engine: engine, Requests: test.Depth})
	if err != nil {
		return err
	}

	run := &deviceRun{DeviceTest: test, device: device, blocks: d.Size / test.BlockSize, duration: d.Duration, totals: newTotals()}
	run.random = rand.New(rand.NewPCG(d.Seed, uint64(len(d.report.Results))))
	buffers := incompressible(test.BlockSize*int64(test.Depth), d.Seed)

	err = run.totals.time(func() error {
		workers, ctx := errgroup.WithContext(ctx)
		run.start = time.Now()

		for i := range int64(test.Depth) {
			workers.Go(func() error { return run.work(ctx, buffers[i*test.BlockSize:][:test.BlockSize]) })
		}

		return workers.Wait()
	})

	if err == nil {
		d.report.Results = append(d.report.Results, DeviceResult{Engine: engine, DeviceTest: test, Throughput: run.totals.throughput()})
	}

	// Flush the drive's buffered writes, so that they do not slow the next test.
	if test.Pattern.writes() {
		err = cmp.Or(err, device.Sync())
	}

	return errors.Join(err, device.Close(), ctx.Err())
}

func (r *deviceRun) work(ctx context.Context, buffer []byte) error {
	requests := []aio.Request{{Buffer: buffer}}

	for began := time.Since(r.start); ; {
		requests[0].Offset = r.nextOffset()
		if err := r.transfer(requests); err != nil {
			return err
		}

		ended := time.Since(r.start)

		r.mutex.Lock()
		r.totals.record(r.BlockSize, ended-began)
		r.mutex.Unlock()

		if began = ended; began >= r.duration || ctx.Err() != nil {
			return nil
		}
	}
}

func (r *deviceRun) nextOffset() int64 {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	if r.Pattern == RandomRead || r.Pattern == RandomWrite {
		return r.random.Int64N(r.blocks) * r.BlockSize
	}

	r.issued++

	return (r.issued - 1) % r.blocks * r.BlockSize
}

func (r *deviceRun) transfer(requests []aio.Request) error {
	if !r.Pattern.writes() {
		return r.device.Read(requests...)
	}

	if err := r.device.Write(requests...); err != nil || r.Pattern != SyncedWrite {
		return err
	}

	return r.device.Sync()
}
