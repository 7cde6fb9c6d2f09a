package engine

import (
	"errors"
	"fmt"
	"io"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/format"
)

var errEnded = errors.New("the body has been committed or aborted")

// Ticket marks a moment before an object was fetched.
type Ticket uint64

// Ticket must be taken before asking the origin. The object is then not stored if a later
// purge or ban covers it, or if a fetch with a later ticket has stored the same key and
// variant.
func (e *Engine) Ticket() Ticket { return Ticket(e.invalidator.recent.Ticket()) }

// Writer takes the body of a new object. It ends with Commit or Abort.
type Writer struct {
	stream
	inserter *inserter
	plan     insertPlan

	// sums are the checksums of the pages that wait to become a chunk.
	sums []byte

	// The room that the body has claimed in its store, and in memory.
	inStore, inMemory quota.Claim

	// evictions is the store's eviction count when the body last claimed room there.
	evictions int64

	// uncached is how many of the body's first pages have been removed from memory again.
	uncached int64

	tooLarge bool // the body found no room
	ended    bool
}

// Create begins an object whose body has that size, or -1 if that is not known. The
// caller must end the Writer. The errors are ErrTooLarge, ErrNoCategory and ErrNoStore,
// and an error for a parent whose Slicing is not valid.
func (e *Engine) Create(ticket Ticket, description Description, placement Placement, size int64) (*Writer, error) {
	category, err := e.categories.named(placement.Category)
	if err != nil {
		return nil, err
	}

	head, err := description.head(category.path)
	if err != nil {
		return nil, err
	}

	if slicing := description.Slicing; slicing != (Slicing{}) && (size != 0 || !slicing.Valid()) {
		return nil, fmt.Errorf("%w: a parent needs a generation, a positive Size and SliceSize, and an empty body", errBadSlicing)
	}

	head.Description.Size, head.Description.Slicing = max(size, -1), description.Slicing

	target, err := e.placer.chooseStore(category, placement, &head.Description, lifeOf(&head.Description))
	if err != nil {
		return nil, err
	}

	if target == nil && size > e.budget.ephemeralLimit() {
		e.counters.engine.PassedThrough.Add(1)

		return nil, ErrTooLarge
	}

	return e.inserter.newFetchWriter(head, insertPlan{ticket: uint64(ticket), fetched: uint64(ticket), category: category, target: target}), nil
}

func (in *inserter) newWriter(head format.Head, plan insertPlan) *Writer {
	w := &Writer{stream: stream{loader: in.loader, head: head}, inserter: in, plan: plan}
	body := &w.head.Description
	w.inMemory = in.incoming.Claim(body.Size < 0)

	unit := in.chunkSize
	if target := plan.target; target != nil {
		unit = min(target.Config.AllocChunkSize, max(target.MinRun/2, format.MaxPageSize))
		body.Unsummed = !target.Config.WriteChecksum
		w.location = target.location()
		w.inStore, w.evictions = target.incoming.Claim(body.Size < 0), target.Counters.Pruned.Load()
	}

	body.PageSize, body.BodySequence = min(unit, format.MaxPageSize), 0

	if w.tailStays = !plan.paged && body.Size >= 0 && body.Size <= min(unit, in.budget.inlineLimit()); w.tailStays {
		w.tail = buffer.Get(int(body.Size))
	} else {
		w.tail = buffer.Get(int(body.PageSize))
		body.BodySequence = in.sequence.Next()
		in.pagedWriters.Add(1)
	}

	return w
}

// newPassingWriter returns a writer whose body reaches its readers, but is not kept.
func (in *inserter) newPassingWriter(head format.Head, category *category, tooLarge bool) *Writer {
	w := in.newWriter(head, insertPlan{category: category})
	w.passThrough(tooLarge)

	return w
}

// Open returns a reader that follows the writer. Any goroutine may call it, and the first call
// should come before the first Write.
//
// It returns ErrNotFound when it is too late to join: the object was purged or banned since
// its ticket, was aborted, is passing through without being kept, or has been committed and
// has no readers left.
func (w *Writer) Open() (*Object, error) {
	return w.join(func() bool {
		return w.head.Description.IsSlice ||
			w.inserter.invalidator.recent.Admit(w.plan.ticket, w.inserter.memory.hash(w.head.Description.Key), func() {}, &w.head)
	})
}

// Write adds to the body. It may wait for a store, or for the slowest reader of a
// body of more than 256 KiB that passes through. After an error the body is aborted.
//
// It returns ErrAbandoned once the body has no reader and will not be kept. That error
// is also ErrTooLarge if the body found no room.
func (w *Writer) Write(data []byte) (total int, err error) {
	for total < len(data) {
		room, err := w.room()
		if err != nil {
			return total, err
		}

		count := copy(room, data[total:])
		w.advance(count)
		total += count
	}

	return total, nil
}

// ReadFrom is Write without the copy. An error of the source aborts nothing.
func (w *Writer) ReadFrom(source io.Reader) (total int64, err error) {
	for {
		var count int

		if w.written == w.head.Description.Size {
			// Only the end should follow.
			var excess [1]byte
			if count, err = source.Read(excess[:]); count > 0 {
				_, err = w.room()
			}
		} else {
			room, failure := w.room()
			if failure != nil {
				return total, failure
			}

			count, err = source.Read(room)
			w.advance(count)
			total += int64(count)
		}

		if err == io.EOF {
			return total, nil
		}

		if err != nil {
			return total, err
		}
	}
}

// room returns where the next bytes go.
func (w *Writer) room() (room []byte, err error) {
	size := w.head.Description.Size

	switch {
	case w.ended:
		return nil, errEnded
	case w.written == size:
		err = fmt.Errorf("the body is longer than the %d bytes that were announced", size)
	case w.passing && w.unread():
		err = w.explain(ErrAbandoned)
	case w.written-w.tailStart == int64(len(w.tail.Bytes)):
		err = w.sealPage(false)
	}

	if err != nil {
		w.Abort()

		return nil, err
	}

	if room = w.tail.Bytes[w.written-w.tailStart:]; size >= 0 {
		room = room[:min(int64(len(room)), size-w.written)]
	}

	return room, nil
}

func (w *Writer) advance(count int) {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.written += int64(count)
	w.wake()
}

// Commit ends the body and makes the object visible, in place of any with the same
// key and variant. After ErrNotStored its readers still get the whole body. A body
// that is shorter than announced is aborted. ErrNotStored is also ErrTooLarge if the
// body found no room.
func (w *Writer) Commit() error { return w.commit(w.head, nil) }

// CommitAs is Commit with a later description of the same key, for a caller that learns part
// of it only at the end of the body. The readers from Open keep the first description, and
// the object stays where Create placed it. If the description is refused, the object is not
// stored, but the readers still get the whole body.
func (w *Writer) CommitAs(description Description) error {
	head, err := description.head(w.plan.category.path)
	if err == nil && (w.head.Description.IsSlice || description.Key != string(w.head.Description.Key)) {
		err = fmt.Errorf("%w: CommitAs cannot change the key, or describe a slice", ErrNotStored)
	}

	adoptBody(&head.Description, &w.head.Description)
	w.plan.createdAs = &w.head

	return w.commit(head, err)
}

// commit ends the body. It then inserts the object with that head record, or returns refusal
// if that is not nil.
func (w *Writer) commit(head format.Head, refusal error) error {
	if w.ended {
		return errEnded
	}

	if size := w.head.Description.Size; size >= 0 && w.written != size {
		w.Abort()

		return fmt.Errorf("%w: it has %d of the %d bytes that were announced", ErrAborted, w.written, size)
	}

	defer w.finish(complete)

	if refusal != nil {
		return refusal
	}

	head.Description.Size = w.written
	w.admitIfRepeated(&head.Description)

	if w.tailStart == 0 && (w.tailStays || w.head.Description.Size < 0) {
		head.Description.PageSize, head.Description.BodySequence = 0, 0
		head.Body = w.tail.Bytes[:w.written]
	} else if err := w.sealPage(true); err != nil {
		return w.explain(ErrNotStored)
	}

	if w.passing {
		return w.explain(ErrNotStored)
	}

	if head.Description.IsSlice && !w.plan.migrating && !w.hasHadFirstRequest() {
		w.inserter.unread.add(w.inserter.memory.hash(head.Description.Key))
	}

	w.plan.chunks, w.plan.firstPage = w.chunks, w.chainPages()

	at, err := w.inserter.insert(&head, &w.plan)
	if at.book != nil {
		w.mu.Lock()
		w.location = at
		w.mu.Unlock()
	}

	return err
}

// explain adds ErrTooLarge to an error if the body found no room.
func (w *Writer) explain(err error) error {
	if w.tooLarge {
		return fmt.Errorf("%w: %w", err, ErrTooLarge)
	}

	return err
}

// chainPages links the pages of an ephemeral body into a list, and returns the first page.
func (w *Writer) chainPages() memory.ID {
	if len(w.pages) == 0 {
		return memory.None
	}

	for index, page := range w.pages[1:] {
		w.inserter.memory.Follow(w.pages[index], page)
	}

	return w.pages[0]
}

// Abort gives the object up, and its readers get ErrAborted after what was written.
// It does nothing after Commit.
func (w *Writer) Abort() { w.finish(aborted) }

func (w *Writer) finish(state streamState) {
	if w.ended {
		return
	}

	if w.head.Description.BodySequence != 0 {
		w.inserter.pagedWriters.Add(-1)
	}

	if w.plan.awaited != nil {
		w.inserter.probation.noteFirstRequest(w.probationKey(), w.written)
	}

	w.ended = true
	w.inStore.Release()
	w.inMemory.Release()
	w.end(state)
}
