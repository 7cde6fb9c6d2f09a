package store

import (
	"fmt"
	"slices"
	"time"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

const (
	// patience bounds a writer's wait for room, however others get ahead of it.
	patience = 10 * time.Second
)

// Payload is what one extent is to hold.
type Payload struct {
	Pieces [][]byte
	Length int64 // zeros make up for what the pieces lack

	// Step, unless it is 0, lets the extent take only a multiple of it.
	Step int64

	// Warm says that the object has been wanted before, and is likely to stay.
	Warm bool
}

func (p Payload) least() int64 {
	if p.Step > 0 {
		return min(p.Step, p.Length)
	}

	return p.Length
}

// Append packs a payload, or as much as fits, after the one before. It waits for
// room, but not for a stalled device. The extent is held for the caller, and durable after the next Sync.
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
			giveUp = time.After(patience)
		}

		select {
		case <-round.done:
			lastChance = round.stuck
		case <-giveUp:
			lastChance = true
		case <-s.Stalled().Done():
			return extent, watchdog.ErrStalled
		case <-s.bookStalled.Done():
			return extent, watchdog.ErrStalled
		case <-s.Down():
		}
	}
}

// AppendSurvivor is Append for an extent that is being moved. It never waits.
func (s *Store) AppendSurvivor(data []byte) (format.Extent, error) {
	extent, round, err := s.warm.append(Payload{Pieces: [][]byte{data}, Length: int64(len(data))}, true)
	if round != nil {
		return extent, ErrNoRoom
	}

	return extent, err
}

// EndMoves gives back the room that is open for warm extents.
func (s *Store) EndMoves() { s.warm.close() }

// write is one buffer on its way to the device.
type write struct {
	appender *appender
	span     format.Extent // that it may come to cover; guarded by writesMu
	buffer   *buffer.Buffer
	done     chan struct{}
}

// appender fills one run at a time, and writes it in whole blocks.
type appender struct {
	store *Store

	mu       latch.Mutex   // held while a writer waits for a buffer
	run      format.Extent // held, unless it is empty
	position int64
	active   *write
}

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

// extend lengthens the run, if what follows it is free, so that it has that much room.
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
	a.store.writesMu.Lock()
	defer a.store.writesMu.Unlock()

	write.span.Length = end - write.span.Offset
}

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
	case a.store.credits <- struct{}{}:
	case <-a.store.Stalled().Done():
		return false
	}

	a.active = &write{
		appender: a,
		span:     a.store.between(a.position, min(a.position+a.store.bufferSize, a.run.End())),
		buffer:   a.store.budget.Slab.Get(int(a.store.bufferSize)),
		done:     make(chan struct{}),
	}

	a.store.writesMu.Lock()
	defer a.store.writesMu.Unlock()

	a.store.writes = append(a.store.writes, a.active)

	return true
}

// flush sends off a write that is still being filled. The rest of its last block
// is lost to padding, because a block is written only once.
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

	// Even space that nobody wants any more must not be reused under a write.
	a.store.Hold(write.span)

	go a.store.finish(write)
}

func (s *Store) finish(done *write) {
	if s.Err() == nil {
		if err := s.device.Write(aio.Request{Buffer: done.buffer.Bytes[:done.span.Length], Offset: done.span.Offset}); err != nil {
			_ = s.Trip(fmt.Errorf("writing: %w", err))
		}

		s.Counters.Writes.Add(1)
		s.Counters.BytesWritten.Add(done.span.Length)
	}

	done.buffer.Release()
	s.Release(done.span)

	s.writesMu.Lock()
	s.writes = slices.DeleteFunc(s.writes, func(other *write) bool { return other == done })
	s.writesMu.Unlock()

	<-s.credits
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
