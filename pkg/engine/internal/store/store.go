package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// The reasons, other than a fault of the device, for which a read or an append fails.
var (
	ErrOffline = errors.New("the store is offline")
	ErrNoRoom  = errors.New("no room can be made in the store")
)

// A read up to this size needs less memory than its client's connection, so it does not
// count against Budget.Reads.
const maxUnbudgetedRead = 16 << 10

const (
	// The bounds of Budget.WriteBuffer.
	MinWriteBuffer = 32 << 10
	MaxWriteBuffer = 256 << 10

	// LeastWriteBuffers lets each of a store's two appenders fill one buffer while another
	// is being written, whatever Budget.Writes says.
	LeastWriteBuffers = 4
)

// Budget bounds the memory of transfers.
type Budget struct {
	// Reads and Writes are the bytes of buffers in use at once. Each store has its own
	// budget, so that a store that hangs cannot starve the others.
	Reads, Writes int64

	// WriteBuffer is the size of one write buffer, a power of two. 0 means MaxWriteBuffer.
	WriteBuffer int64

	Slab *buffer.Slab // shared by the stores; may be nil
}

// Store is an open store. When a store comes back online it gets a new Store, with the same Space.
type Store struct {
	*Space
	*signals.Breaker // trips when the store fails or is closed
	Config           conf.Store

	// Appended counts the bytes of new extents, without the cleaner's moves.
	Appended atomic.Int64

	device    *watchdog.Device
	impatient aio.Device // the same device, but its reads do not wait out a stall
	failures  *readFailures
	alignment int64
	budget    Budget
	reads     *semaphore.Weighted
	tally     readTally

	// Objects that have been requested twice are written apart from new objects, most of which
	// are soon evicted. If they were mixed, the cleaner would have to move them again and again.
	fresh, warm  appender
	bufferTokens chan struct{} // holds a token for each write buffer in use
	bufferSize   int64
	writes       writeList
}

// New puts an open device into service. The logger should already carry the store's name.
func New(device aio.Device, space *Space, config conf.Store, budget Budget, logger *slog.Logger) *Store {
	bufferSize := cmp.Or(budget.WriteBuffer, MaxWriteBuffer)
	watched := watchdog.Of(device)

	s := &Store{
		Space:        space,
		Config:       config,
		device:       watched,
		reads:        semaphore.NewWeighted(budget.Reads),
		alignment:    int64(device.Info().Alignment),
		budget:       budget,
		bufferTokens: make(chan struct{}, max(budget.Writes/bufferSize, LeastWriteBuffers)),
		bufferSize:   bufferSize,
		Breaker:      signals.NewBreaker(),
	}
	s.fresh.store, s.warm.store = s, s
	s.failures = newReadFailures(watched, s.Breaker, salvage.NewMonitor(&s.Counters.ReadErrors, logger))
	s.impatient = s.failures.impatient

	return s
}

// Stalled is raised while the device does not answer. The store then takes no payload.
func (s *Store) Stalled() *signals.Alarm { return s.device.Stalled() }

// GivenUp trips when the device has hung for too long.
func (s *Store) GivenUp() *signals.Breaker { return s.device.Breaker }

// Info describes the device.
func (s *Store) Info() aio.Info { return s.device.Info() }

// Queued returns how many requests wait behind those in flight.
func (s *Store) Queued() int { return s.device.Queued() }

// Congested reports whether the device's queue has reached aio_queue_length, and counts each
// time that it has.
func (s *Store) Congested() bool {
	congested := s.device.Queued() >= s.Config.AIOQueueLength
	if congested {
		s.Counters.Limited.Add(1)
	}

	return congested
}

// ReadBuffer holds the bytes of an extent. They are valid until Release.
type ReadBuffer struct {
	Bytes []byte

	buffer  *buffer.Buffer
	request [1]aio.Request
	budget  *semaphore.Weighted
	weight  int64
}

var readBuffers = sync.Pool{New: func() any { return new(ReadBuffer) }}

// Release gives the memory back.
func (r *ReadBuffer) Release() {
	if r.weight > 0 {
		r.budget.Release(r.weight)
	}

	r.buffer.Release()
	*r = ReadBuffer{}
	readBuffers.Put(r)
}

// Read reads an extent in one request. It verifies no checksum, and returns
// watchdog.ErrStalled instead of waiting for a stalled device.
//
// After salvage.ErrUnreadable the store stays in service, and the caller should drop
// the object, so that the sector is not read again and a later write replaces it.
func (s *Store) Read(extent format.Extent) (*ReadBuffer, error) {
	if err := cmp.Or(s.awaitWritten(extent), s.Err()); err != nil {
		return nil, err
	}

	start, length := alignedSpan(extent, s.alignment)
	if err := s.failures.takeLateError(start, int(length)); err != nil {
		return nil, err
	}

	var weight int64
	if length > maxUnbudgetedRead {
		weight = min(length, s.budget.Reads)
		if s.reads.Acquire(s.device.ReadsStalled().Context(), weight) != nil {
			return nil, watchdog.ErrStalled
		}
	}

	result := readBuffers.Get().(*ReadBuffer)
	result.budget, result.weight = s.reads, weight
	result.buffer = s.budget.Slab.Get(int(length))
	result.request[0] = aio.Request{Buffer: result.buffer.Bytes, Offset: start}
	result.Bytes = result.buffer.Bytes[extent.Offset-start:][:extent.Length]

	_ = s.Congested() // only for the counter: a read is never refused for congestion

	if err := s.impatient.Read(result.request[:]...); err != nil {
		if err := s.failures.retry(result.request[0], err); err != nil {
			result.Release()

			return nil, err
		}
	}

	s.tally.add(length)

	return result, nil
}

func alignedSpan(extent format.Extent, alignment int64) (start, length int64) {
	start = format.RoundDown(extent.Offset, alignment)

	return start, format.RoundUp(extent.End(), alignment) - start
}

// ReadExtent reads from a store that is not in service.
func ReadExtent(device aio.Device, extent format.Extent) ([]byte, error) {
	start, length := alignedSpan(extent, int64(device.Info().Alignment))
	data := aio.Buffer(int(length))

	return data[extent.Offset-start:][:extent.Length], device.Read(aio.Request{Buffer: data, Offset: start})
}

// awaitWritten returns once no part of an extent is still in a write buffer.
func (s *Store) awaitWritten(extent format.Extent) error {
	for {
		write := s.writes.overlapping(extent)
		if write == nil {
			return nil
		}

		write.appender.flush(write)

		select {
		case <-write.done:
		case <-s.Stalled().Done():
			return watchdog.ErrStalled
		}
	}
}

// drain writes out everything that has been appended.
func (s *Store) drain() {
	writes := s.writes.all()

	for _, listed := range writes {
		listed.write.appender.flush(listed.write)
	}

	for _, listed := range writes {
		<-listed.write.done
	}
}

// Sync makes everything that has been appended durable.
func (s *Store) Sync() error {
	s.drain()

	if err := s.Err(); err != nil {
		return err
	}

	if err := s.device.Sync(); err != nil {
		return s.Trip(fmt.Errorf("syncing: %w", err))
	}

	return nil
}

// Close takes the store out of service and closes its device. Payload that was not synced
// may be lost.
func (s *Store) Close() error {
	_ = s.Trip(ErrOffline)

	s.fresh.close()
	s.warm.close()
	s.drain()
	defer s.UpdateCounters()

	return s.device.Close()
}
