package engine

import (
	"context"
	"math"

	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// passingWindow is how far the writer of a body that passes through may run ahead
// of its slowest reader.
const passingWindow = 256 << 10

// sealPage turns the tail into a page, and sends the pages on: to the store, or
// else into the ephemeral object, or else only to the readers.
func (w *Writer) sealPage(last bool) error {
	if page := w.tail.Bytes[:w.written-w.tailStart]; len(page) > 0 {
		if err := w.addPage(page); err != nil {
			return err
		}
	}

	if w.entrance.target != nil && (last || len(w.pages) >= w.pagesPerChunk()) {
		w.storePages()
	}

	if w.entrance.target == nil && !w.passing {
		w.budgetPages()
	}

	if w.passing && !last {
		return w.awaitReaders()
	}

	return nil
}

func (w *Writer) addPage(page []byte) error {
	e, body, target := w.engine, &w.head.Description, w.entrance.target
	content := memory.Content{Category: w.entrance.category.memory, Rest: page, Needed: true}

	id := e.memory.Allocate(content)
	if id == memory.None {
		return ErrAbandoned
	}

	e.memory.Keep(id)
	e.memory.Unpin(id)

	if target != nil {
		sum := body.PageChecksum(target.book.UID, w.tailStart/body.PageSize, page)
		w.sums = append(w.sums, sum[:]...)
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.pages, w.tailStart = append(w.pages, id), w.written

	return nil
}

// pagesPerChunk is lower while memory is short, since the pages wait there, but not
// so low that the book could not list the chunks.
func (w *Writer) pagesPerChunk() int {
	// One writer takes a small part of the arena, and all together a quarter.
	shareOfArena := max(64, 4*w.engine.budget.pagedWriters.Load())

	target, body := w.entrance.target, &w.head.Description
	needed := 2 * body.Size / int64(max(target.book.MaxChunks(descriptionLength(body)), 1))
	length := min(target.Config.AllocChunkSize, target.MaxExtent(), format.MaxChunkLength/2, max(w.engine.governor.Arena()/shareOfArena, needed))

	return int(max(length/body.PageSize, 1))
}

// storePages appends the waiting pages as one chunk, or several if the runs are short.
func (w *Writer) storePages() {
	target, body := w.entrance.target, &w.head.Description

	for len(w.pages) > 0 {
		if !target.fits(body, w.tailStart) || len(w.chunks) >= target.book.MaxChunks(descriptionLength(body)) || !w.storeChunk() {
			w.giveUpStore()

			return
		}
	}
}

func (w *Writer) storeChunk() bool {
	e, body := w.engine, &w.head.Description
	payload := store.Payload{Step: body.PageSize + format.PageOverhead, Warm: w.entrance.target.book.Warm(w.entrance.target.Index, body)}
	pages := w.pages

	for index, id := range pages {
		e.memory.Pin(id)
		defer e.memory.Unpin(id)

		payload.Pieces = append(payload.Pieces, w.sums[index*format.PageOverhead:][:format.PageOverhead])
		payload.Pieces = e.memory.AppendPieces(payload.Pieces, id, 0, e.memory.Len(id))
		payload.Length += int64(format.PageOverhead + e.memory.Len(id))
	}

	chunk, err := w.entrance.target.Append(payload)
	if err != nil {
		return false
	}

	count := int(body.PagesIn(chunk.Length))
	w.sums = w.sums[count*format.PageOverhead:]

	if !w.entrance.migrating {
		for index, id := range pages[:count] {
			e.publishPage(id, body.BodySequence, w.stored/body.PageSize+int64(index), w.home)
		}
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.dropPages(count)
	w.chunks, w.stored = append(w.chunks, chunk), w.pagesStart

	return true
}

// giveUpStore keeps the body in memory, unless some of it is only in the store.
func (w *Writer) giveUpStore() {
	w.entrance.target = nil

	if len(w.chunks) > 0 || w.entrance.migrating {
		w.passThrough()

		return
	}

	w.engine.counters.engine.NoRoom.Add(1)

	w.mu.Lock()
	defer w.mu.Unlock()

	w.home = home{}
}

// budgetPages lets an ephemeral body grow only while memory can spare it. Slow readers
// count too: evicting an object frees nothing while one of them has it open.
func (w *Writer) budgetPages() {
	const mostUnevictable = 0.75

	e := w.engine
	total := e.budget.inFlight.Add(w.tailStart - w.inFlight)
	w.inFlight = w.tailStart

	if total > e.ephemeralLimit() || float64(e.memory.Unevictable()) > mostUnevictable*float64(e.governor.Arena()) {
		e.budget.inFlight.Add(-w.inFlight)
		w.inFlight = 0
		w.passThrough()
	}
}

func (w *Writer) passThrough() {
	w.engine.counters.engine.PassedThrough.Add(1)

	w.mu.Lock()
	defer w.mu.Unlock()

	w.passing = true
}

// awaitReaders drops the pages that all readers have passed, until few are left.
func (w *Writer) awaitReaders() error {
	w.mu.Lock()
	defer w.mu.Unlock()

	for len(w.readers) > 0 {
		slowest := int64(math.MaxInt64)
		for _, reader := range w.readers {
			slowest = min(slowest, reader.position)
		}

		w.dropPages(int(clamp((slowest-w.pagesStart)/w.head.Description.PageSize, 0, int64(len(w.pages)))))

		if w.tailStart-w.pagesStart <= passingWindow {
			return nil
		}

		_ = w.await(context.Background()) // fails only with its context
	}

	return ErrAbandoned
}
