package store

import (
	"fmt"
	"time"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// maxRoomWait bounds a writer's wait for room, in case other writers keep taking it first.
const maxRoomWait = 10 * time.Second

// Payload is the bytes to write into one extent.
type Payload struct {
	Pieces [][]byte
	Length int64 // if the pieces are shorter, zeros fill the rest

	// Step, unless it is 0, allows a short extent: if the current run cannot take the
	// whole payload, it takes as many steps as fit.
	Step int64

	// Warm says that the object has been requested before, so it is likely to stay.
	Warm bool
}

// least returns the length of the shortest extent that is of use.
func (p Payload) least() int64 {
	if p.Step > 0 {
		return min(p.Step, p.Length)
	}

	return p.Length
}

// Append writes a payload right after the previous one, and returns its extent. The extent
// is held until the caller releases it, and is durable after the next Sync. Append waits for
// the cleaner to make room, but returns watchdog.ErrStalled if the store or its book stalls.
func (s *Store) Append(payload Payload) (format.Extent, error) {
	var giveUp <-chan time.Time

	appender := &s.fresh
	if payload.Warm {
		appender = &s.warm
	}

	for lastChance := false; ; {
		extent, round, err := appender.append(payload, lastChance)
		if round == nil {
			s.Appended.Add(extent.Length)

			return extent, err
		}

		if lastChance {
			s.Counters.AllocationFailures.Add(1)

			return extent, ErrNoRoom
		}

		if giveUp == nil {
			giveUp = time.After(maxRoomWait)
		}

		select {
		case <-round.done:
			lastChance = round.stuck
		case <-giveUp:
			lastChance = true
		case <-s.Stalled().Done():
			return extent, watchdog.ErrStalled
		case <-s.demand.bookStalled.Done():
			return extent, watchdog.ErrStalled
		case <-s.Down():
		}
	}
}

// AppendMoved is like Append, for an extent that the cleaner moves. It may use the whole
// reserve. It never waits for room, because the cleaner would be waiting for itself.
func (s *Store) AppendMoved(data []byte) (format.Extent, error) {
	extent, round, err := s.warm.append(Payload{Pieces: [][]byte{data}, Length: int64(len(data))}, true)
	if round != nil {
		return extent, ErrNoRoom
	}

	return extent, err
}

// CloseWarmRun gives back the unused part of the run that warm and moved extents go into.
func (s *Store) CloseWarmRun() { s.warm.close() }

// appender fills one run at a time, and writes it in whole blocks.
type appender struct {
	store *Store

	mu       signals.Mutex // stays locked while a writer waits for a buffer
	run      format.Extent // held, unless it is empty
	position int64         // where the next extent begins
	active   *write        // the buffer being filled, or nil
}

// append returns the cleaner's round to wait for if there is no room. See Space.allowance
// for privileged.
func (a *appender) append(payload Payload, privileged bool) (format.Extent, *round, error) {
	a.mu.Lock()
	defer a.mu.Unlock()

	if err := a.store.Err(); err != nil {
		return format.Extent{}, nil, err
	}

	if a.store.Stalled().Raised() {
		return format.Extent{}, nil, watchdog.ErrStalled
	}

	if a.room() < payload.Length && !a.extend(payload.Length, privileged) && a.room() < payload.least() {
		a.closeRun()

		run, round := a.store.take(payload.least(), a == &a.store.warm, privileged)
		if round != nil {
			return format.Extent{}, round, nil
		}

		a.run, a.position = run, run.Offset
		if a.room() < payload.Length {
			a.extend(payload.Length, privileged)
		}
	}

	extent := a.store.between(a.position, a.position+payload.Length)
	if a.room() < payload.Length {
		extent.Length = format.RoundDown(a.room(), payload.Step)
	}

	a.store.Hold(extent)

	if !a.fill(extent, payload.Pieces) {
		a.store.Release(extent)

		return format.Extent{}, nil, watchdog.ErrStalled
	}

	return extent, nil, nil
}

// fill copies the pieces into an extent and pads them with zeros. It reports false if
// the device stalled meanwhile. What was copied is then free space again.
func (a *appender) fill(extent format.Extent, pieces [][]byte) bool {
	for _, piece := range pieces {
		if !a.put(piece[:min(int64(len(piece)), extent.End()-a.position)]) {
			return false
		}
	}

	return a.put(zeros[:format.RoundUp(extent.End(), format.Granule)-a.position])
}

func (a *appender) room() int64 { return a.run.End() - a.position }

// extend tries to lengthen the run until it has that much room, by taking the free run
// that follows it. That wastes no space at the run's end.
func (a *appender) extend(room int64, privileged bool) bool {
	if a.run.Length == 0 {
		return false
	}

	more, found := a.store.takeAt(a.run.End(), room-a.room(), privileged)
	if !found {
		return false
	}

	start := a.position
	if a.active != nil {
		start = a.active.span.Offset
	}

	old := a.run
	a.run = a.store.between(start, more.End())
	a.store.Hold(a.run)
	a.store.Release(old, more)

	if a.active != nil {
		a.setSpan(a.active, min(start+a.store.bufferSize, a.run.End()))
	}

	return true
}

func (a *appender) setSpan(write *write, end int64) {
	write.span.Length = end - write.span.Offset
	a.store.writes.put(write)
}

// put copies data into write buffers, and submits each one that is full. It reports false
// if the device stalls.
func (a *appender) put(data []byte) bool {
	for len(data) > 0 {
		if a.active == nil && !a.begin() {
			return false
		}

		copied := copy(a.active.buffer.Bytes[a.position-a.active.span.Offset:], data)
		data, a.position = data[copied:], a.position+int64(copied)

		if a.position-a.active.span.Offset == a.store.bufferSize {
			a.submit()
		}
	}

	return true
}

var zeros [format.BlockSize]byte

// begin waits for a write buffer, and reports false if the device stalls first.
func (a *appender) begin() bool {
	select {
	case a.store.bufferTokens <- struct{}{}:
	case <-a.store.Stalled().Done():
		return false
	}

	a.active = &write{
		appender: a,
		span:     a.store.between(a.position, min(a.position+a.store.bufferSize, a.run.End())),
		buffer:   a.store.budget.Slab.Get(int(a.store.bufferSize)),
		done:     make(chan struct{}),
	}

	a.store.writes.put(a.active)

	return true
}

// flush submits a write if it is still being filled. The rest of its last block is lost to
// padding: to write the block again could tear extents that are already durable.
func (a *appender) flush(write *write) {
	a.mu.Lock()
	defer a.mu.Unlock()

	if a.active == write {
		a.submit()
	}
}

func (a *appender) submit() {
	write, end := a.active, format.RoundUp(a.position, format.BlockSize)
	clear(write.buffer.Bytes[a.position-write.span.Offset : end-write.span.Offset])

	a.active, a.position = nil, end
	a.setSpan(write, end)

	// Hold the span even if all its objects are gone by now. If it were reused, this write
	// could land on top of the newer one.
	a.store.Hold(write.span)

	go a.store.writeOut(write)
}

// writeOut writes a buffer to the device. A failure takes the store out of service.
func (s *Store) writeOut(done *write) {
	if s.Err() == nil {
		if err := s.device.Write(aio.Request{Buffer: done.buffer.Bytes[:done.span.Length], Offset: done.span.Offset}); err != nil {
			_ = s.Trip(fmt.Errorf("writing: %w", err))
		}

		s.Counters.Writes.Add(1)
		s.Counters.BytesWritten.Add(done.span.Length)
	}

	done.buffer.Release()
	s.Release(done.span)
	s.writes.remove(done)

	<-s.bufferTokens
	close(done.done)
}

func (a *appender) closeRun() {
	if a.active != nil {
		a.submit()
	}

	if a.run.Length > 0 {
		a.store.giveBack(a.run, a.position)
	}

	a.run, a.position = format.Extent{}, 0
}

func (a *appender) close() {
	a.mu.Lock()
	defer a.mu.Unlock()

	a.closeRun()
}
