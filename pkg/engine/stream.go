package engine

import (
	"context"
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

// stream is an unfinished body, shared by its writer and the readers that follow it:
//
//	|---- chunks ----|-- dropped --|---- pages ----|-- tail --|
//	0              stored       pagesStart      tailStart   written
//
// The chunks are in a store, the pages in memory, and the tail in a buffer. Pages are
// dropped only from a body that passes through: it reaches its readers, but is not kept.
type stream struct {
	loader *loader
	head   format.Head // does not change

	mu       sync.Mutex
	changed  chan struct{} // made when somebody waits
	state    streamState
	passing  bool
	location location

	chunks                                 []format.Extent // held
	pages                                  []memory.ID     // kept
	tail                                   *buffer.Buffer
	stored, pagesStart, tailStart, written int64

	// tailStays says that the tail will not be reused, so readers need no copy.
	tailStays bool

	readers  []*Object
	joins    int  // calls of join
	read     bool // a reader has asked for bytes
	released bool
}

// wake wakes all goroutines in await. The caller holds the lock.
func (s *stream) wake() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// await releases the lock until the stream changes or ctx ends.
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

// join adds a reader. The first reader is the client that the body is fetched for, so it may
// join even after an invalidation.
func (s *stream) join(stillValid func() bool) (*Object, error) {
	s.mu.Lock()
	first := s.joins == 0
	s.joins++
	s.mu.Unlock()

	valid := first || stillValid()

	s.mu.Lock()
	defer s.mu.Unlock()

	whole := !s.released && s.state != aborted && s.pagesStart == s.stored
	if !valid || !whole || s.passing && !first && s.written > 0 {
		return nil, ErrNotFound
	}

	object := s.loader.newObject()
	object.stream, object.head, object.location = s, s.head, s.location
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

// unread reports whether the body has had readers, and all have left.
func (s *stream) unread() bool {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.joins > 0 && len(s.readers) == 0
}

// joined returns how many clients have asked for the body.
func (s *stream) joined() int {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.joins
}

// wasRead reports whether any reader has asked for bytes.
func (s *stream) wasRead() bool {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.read
}

// end marks the body as complete or aborted.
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
	s.releaseChunks()
}

// releaseChunks ends the hold on the stored part, which no reader needs any more.
func (s *stream) releaseChunks() {
	if len(s.chunks) > 0 {
		s.location.Store.Release(s.chunks...)
		s.handOverPages()
		s.chunks, s.stored = nil, 0
	}
}

// handOverPages assigns the cached pages of the body to the committed object, or removes them
// if the object was not stored.
func (s *stream) handOverPages() {
	cache, body := s.loader.memory, &s.head.Description

	for number := int64(0); number*body.PageSize < s.stored; number++ {
		if id := s.loader.memory.findPage(s.location, body.BodySequence, number); id != memory.None {
			if s.location.ref.Sequence == 0 {
				cache.Remove(id)
			} else {
				cache.Entry(id).Owner.CompareAndSwap(0, s.location.ref.Pack())
			}

			cache.Unpin(id)
		}
	}
}

func (s *stream) dropPages(count int) {
	for _, id := range s.pages[:count] {
		s.pagesStart += int64(s.loader.memory.Len(id))
		s.loader.memory.Drop(id)
	}

	s.pages = s.pages[count:]
}
