package engine

import (
	"context"
	"math"

	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// passingWindow is how far the writer of a body that passes through may run ahead
// of its slowest reader.
const passingWindow = 256 << 10

// sealPage turns the tail into a page. The pages then go to the store, or stay in memory as an
// ephemeral body, or only pass through to the readers.
func (w *Writer) sealPage(last bool) error {
	if !last && w.unread() && w.doomed() {
		return w.explain(ErrAbandoned)
	}

	if !last {
		w.reviewProbation()
	}

	if page := w.tail.Bytes[:w.written-w.tailStart]; len(page) > 0 {
		if err := w.addPage(page); err != nil {
			return err
		}
	}

	if w.plan.target != nil && (last || len(w.pages) >= w.pagesPerChunk()) {
		w.storePages(last)
	}

	if w.plan.target == nil && !w.passing {
		w.budgetPages()
	}

	if w.passing && !last {
		return w.awaitReaders()
	}

	return nil
}

// doomed reports whether a commit would fail or be useless: the object has expired, or a
// purge, a ban or a newer fetch has come first.
func (w *Writer) doomed() bool {
	in, description := w.inserter, &w.head.Description
	if description.IsSlice {
		return !in.parents.inService(description.SliceOf())
	}

	return description.End() <= in.clock.Now().UnixMilli() || w.Purged() || w.Superseded()
}

func (w *Writer) addPage(page []byte) error {
	in, body, target := w.inserter, &w.head.Description, w.plan.target
	content := memory.Content{Category: w.plan.category.memory, Rest: page, Needed: true}

	id := in.memory.Allocate(content)
	if id == memory.None {
		return ErrAbandoned
	}

	in.memory.Keep(id)
	in.memory.Unpin(id)

	if target != nil {
		sum := body.PageChecksum(target.book.UID, w.tailStart/body.PageSize, page)
		w.sums = append(w.sums, sum[:]...)
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.pages, w.tailStart = append(w.pages, id), w.written

	return nil
}

// pagesPerChunk returns how many pages gather in memory before they are stored as one chunk.
// The number is lower while memory is short, but never so low that the book could not list all
// chunks.
func (w *Writer) pagesPerChunk() int {
	target, body := w.plan.target, &w.head.Description

	// One writer takes a small part of the arena, and all together a quarter. Slices may take half:
	// many arrive at once, so their chunks interleave, and evicting a slice leaves a hole for each chunk.
	parts := int64(4)
	if body.IsSlice {
		parts = 2
	}

	shareOfArena := max(64, parts*w.inserter.pagedWriters.Load())
	needed := 2 * body.Size / int64(max(target.book.MaxChunks(descriptionLength(body)), 1))

	return min(int(max(max(w.inserter.budget.arena()/shareOfArena, needed)/body.PageSize, 1)), w.mostPagesPerChunk())
}

func (w *Writer) mostPagesPerChunk() int {
	target := w.plan.target

	return int(max(min(target.Config.AllocChunkSize, target.MaxExtent(), format.MaxChunkLength/2)/w.head.Description.PageSize, 1))
}

// storePages appends the waiting pages as one chunk, or several if the runs are short.
func (w *Writer) storePages(last bool) {
	target, body := w.plan.target, &w.head.Description

	for len(w.pages) > 0 {
		fits := target.fits(body, w.tailStart) && len(w.chunks) < target.book.MaxChunks(descriptionLength(body))

		// The last chunk needs no claim: the body is whole, and will be of use.
		if !fits || !last && !w.claimStore() || !w.storeChunk() {
			w.giveUpStore(target.Err() == nil)

			return
		}
	}
}

// claimStore claims room for the announced length, or else for the bytes written so far. The
// claim is first made with the first chunk, so a length that is never sent blocks no other
// body.
func (w *Writer) claimStore() bool {
	target := w.plan.target
	room := target.room()

	// If the store evicts, its unused bytes are in holes that are too small to use.
	if evictions := target.Counters.Pruned.Load(); evictions != w.evictions && w.head.Description.Size < 0 {
		room.Free, w.evictions = 0, evictions
	}

	return w.inStore.Grow(max(w.head.Description.Size, w.tailStart), room)
}

func (w *Writer) storeChunk() bool {
	in, body := w.inserter, &w.head.Description
	payload := store.Payload{Step: body.PageSize + format.PageOverhead, Warm: w.plan.target.book.Warm(w.plan.target.Index, body)}
	pages := w.pages[:min(len(w.pages), w.mostPagesPerChunk())]

	for index, id := range pages {
		in.memory.Pin(id)
		defer in.memory.Unpin(id)

		payload.Pieces = append(payload.Pieces, w.sums[index*format.PageOverhead:][:format.PageOverhead])
		payload.Pieces = in.memory.AppendPieces(payload.Pieces, id, 0, in.memory.Len(id))
		payload.Length += int64(format.PageOverhead + in.memory.Len(id))
	}

	chunk, err := w.plan.target.Append(payload)
	if err != nil {
		return false
	}

	count := int(body.PagesIn(chunk.Length))
	w.sums = w.sums[count*format.PageOverhead:]

	if !w.plan.migrating {
		w.cachePages(pages[:count])
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.dropPages(count)
	w.chunks, w.stored = append(w.chunks, chunk), w.pagesStart

	return true
}

// cachePages publishes pages that have just been stored. If the memory cache is full and the
// body has had its share, the body's own oldest pages make room, so that it cannot flush the
// cache.
func (w *Writer) cachePages(pages []memory.ID) {
	in, body := w.inserter, &w.head.Description

	share := in.budget.arena() / quota.SizedShare
	if body.Size < 0 {
		share = in.budget.arena() / quota.UnsizedShare
	}

	for index, id := range pages {
		in.memory.publishPage(id, body.BodySequence, w.stored/body.PageSize+int64(index), w.location)
	}

	// Twice the room of the next chunk, which gathers in memory.
	needed := 2 * int64(len(pages)) * body.PageSize

	for ; w.tailStart-w.uncached*body.PageSize > share && w.uncached*body.PageSize < w.stored && in.memory.Space() < needed; w.uncached++ {
		if id := in.memory.findPage(w.location, body.BodySequence, w.uncached); id != memory.None {
			in.memory.Remove(id)
			in.memory.Unpin(id)
		}
	}
}

// giveUpStore stops writing to the store. The body stays in memory, or passes through if a
// part of it is already stored.
func (w *Writer) giveUpStore(tooLarge bool) {
	w.plan.target = nil

	if len(w.chunks) > 0 || w.plan.migrating {
		w.passThrough(tooLarge)

		return
	}

	w.inserter.counters.engine.NoRoom.Add(1)

	w.mu.Lock()
	defer w.mu.Unlock()

	w.location = location{}
}

// budgetPages lets an ephemeral body grow only while memory can spare it. Slow readers
// count too: evicting an object frees nothing while one of them has it open.
func (w *Writer) budgetPages() {
	const mostUnevictable = 0.75

	in := w.inserter
	room := quota.Room{Size: in.budget.arena()}

	// A small body, or a body that fits the free memory, may use the whole limit for
	// unfinished bodies, but never more.
	if room.Free = in.budget.ephemeralLimit(); w.tailStart > maxInlineBody && in.memory.Space() < passingWindow {
		room.Free = 0
	}

	if !w.inMemory.Grow(w.tailStart, room) || float64(in.memory.Unevictable()) > mostUnevictable*float64(room.Size) {
		w.inMemory.Release()

		// A body on probation is not too large for the cache: its store will take it next time.
		w.passThrough(w.plan.awaited == nil)
	}
}

func (w *Writer) passThrough(tooLarge bool) {
	w.tooLarge = tooLarge
	w.inserter.counters.engine.PassedThrough.Add(1)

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

		if slowest >= w.stored {
			w.releaseChunks()
			w.inStore.Release()
		}

		w.dropPages(int(clamp((slowest-w.pagesStart)/w.head.Description.PageSize, 0, int64(len(w.pages)))))

		if w.tailStart-w.pagesStart <= passingWindow {
			return nil
		}

		_ = w.await(context.Background()) // fails only with its context
	}

	return w.explain(ErrAbandoned)
}
