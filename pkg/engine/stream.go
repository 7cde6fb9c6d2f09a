package engine

import (
	"context"
	"io"
	"slices"
	"sync"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

type streamState int

const (
	writing streamState = iota
	complete
	aborted
)

// stream is a body as its writer and the readers that stream along share it:
//
//	|---- chunks ----|-- dropped --|---- pages ----|-- tail --|
//	0              stored       pagesStart      tailStart   written
//
// The chunks are in a store, the pages in memory, and the tail in a buffer. Pages
// are dropped only from a body that passes through.
type stream struct {
	engine *Engine
	head   format.Head // does not change

	mu      sync.Mutex
	changed chan struct{} // made when somebody waits
	state   streamState
	passing bool
	home    home

	chunks                                 []format.Extent // held
	pages                                  []memory.ID     // kept
	tail                                   *buffer.Buffer
	stored, pagesStart, tailStart, written int64

	// tailStays says that the tail will not be reused, so readers need no copy.
	tailStays bool

	readers  []*Object
	opened   bool
	released bool
}

// wake tells those who wait that something has changed. The lock is held.
func (s *stream) wake() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// await gives up the lock until something changes.
func (s *stream) await(ctx context.Context) error {
	if s.changed == nil {
		s.changed = make(chan struct{})
	}

	changed := s.changed

	s.mu.Unlock()
	defer s.mu.Lock()

	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *stream) finalSize() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()

	if s.state != complete {
		return -1
	}

	return s.written
}

// join adds a reader. The first is the one that the body is fetched for, and is
// never too late while the body is there.
func (s *stream) join(stillValid func() bool) (*Object, error) {
	s.mu.Lock()
	first := !s.opened
	s.opened = true
	s.mu.Unlock()

	valid := first || stillValid()

	s.mu.Lock()
	defer s.mu.Unlock()

	if !valid || s.released || s.state == aborted || s.pagesStart > s.stored || s.passing && !first {
		return nil, ErrNotFound
	}

	object := s.engine.newObject()
	object.stream, object.head, object.home = s, s.head, s.home
	s.readers = append(s.readers, object)

	return object, nil
}

func (s *stream) leave(object *Object) {
	s.mu.Lock()
	defer s.mu.Unlock()

	index := slices.Index(s.readers, object)
	s.readers = slices.Delete(s.readers, index, index+1)
	s.wake()
	s.releaseIfUnused()
}

// end is the writer's last word.
func (s *stream) end(state streamState) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.state, s.tailStays = state, true
	s.wake()
	s.releaseIfUnused()
}

func (s *stream) releaseIfUnused() {
	if s.state == writing || len(s.readers) > 0 {
		return
	}

	s.released = true
	s.tail.Release()
	s.dropPages(len(s.pages))

	if len(s.chunks) == 0 {
		return
	}

	s.home.Shelf.Release(s.chunks...)

	// The pages in memory now belong to the object, or to nothing.
	cache, body := s.engine.memory, &s.head.Description

	for number := int64(0); number*body.PageSize < s.stored; number++ {
		if id := s.engine.findPage(s.home, body.BodySequence, number); id != memory.None {
			if s.home.ref.Sequence == 0 {
				cache.Remove(id)
			} else {
				cache.Entry(id).Owner.CompareAndSwap(0, s.home.ref.Pack())
			}

			cache.Unpin(id)
		}
	}
}

func (s *stream) dropPages(count int) {
	for _, id := range s.pages[:count] {
		s.pagesStart += int64(s.engine.memory.Len(id))
		s.engine.memory.Drop(id)
	}

	s.pages = s.pages[count:]
}

// streamPieces is Pieces for a reader that came from Writer.Open.
func (o *Object) streamPieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	s := o.stream
	if size := s.head.Description.Size; size >= 0 {
		end = min(end, size)
	}

	if offset < 0 || offset >= end {
		return into, io.EOF
	}

	s.mu.Lock()

	if o.position = offset; s.passing {
		s.wake()
	}

	if err := o.awaitByte(ctx, offset); err != nil {
		s.mu.Unlock()

		return into, err
	}

	if offset >= s.stored {
		defer s.mu.Unlock()

		return o.piecesInMemory(into, offset, min(end, s.written))
	}

	body := s.head.Description
	body.Size, o.chunks, o.home = s.stored, s.chunks, s.home
	s.mu.Unlock()

	end = min(end, body.Size)
	first, last := o.pageRange(offset, end)

	if err := o.storedPages(&body, first, last); err != nil {
		return into, err
	}

	return o.appendBatch(into, offset, end), nil
}

// awaitByte waits, with the stream's lock, until the byte at offset has been written.
func (o *Object) awaitByte(ctx context.Context, offset int64) error {
	s := o.stream

	for offset >= s.written {
		switch s.state {
		case aborted:
			return ErrAborted
		case complete:
			return io.EOF
		}

		if err := s.await(ctx); err != nil {
			return err
		}
	}

	return nil
}

func (o *Object) piecesInMemory(into [][]byte, offset, end int64) ([][]byte, error) {
	s := o.stream

	if offset < s.pagesStart {
		return into, ErrAborted
	}

	if offset < s.tailStart {
		end = min(end, s.tailStart)
		first, last := o.pageRange(offset, end)
		base := s.pagesStart / s.head.Description.PageSize
		o.pinPages(s.pages[first-base : last-base])

		return o.appendBatch(into, offset, end), nil
	}

	piece := s.tail.Bytes[offset-s.tailStart : end-s.tailStart]

	if !s.tailStays {
		o.scratch.Release()
		o.scratch = buffer.Get(len(piece))
		piece = o.scratch.Bytes[:copy(o.scratch.Bytes, piece)]
	}

	return append(into, piece), nil
}
