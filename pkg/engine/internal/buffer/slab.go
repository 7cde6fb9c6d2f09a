package buffer

import (
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/internal/core"
	"mse/pkg/engine/internal/offheap"
)

// A slab lends multiples of slabStep, up to slabClasses of them.
const (
	slabStep    = 16 << 10
	slabClasses = 32
	slabShelves = 8
)

// Slab lends buffers that lie in huge pages. The kernel pins such a buffer in one step
// and hands it to the drive in one piece, where it would take one for each 4 KiB.
//
// A buffer that was lent once stays resident and keeps its size class. A nil or exhausted Slab
// lends ordinary buffers.
type Slab struct {
	table *offheap.Table[byte]

	// mu guards used. Changing limit takes mu and the lock of every shelf.
	mu          sync.Mutex
	used, limit int
	exhausted   atomic.Bool // a buffer did not fit, so no more are cut

	shelves [slabShelves]shelf
}

// shelf has free buffers, by class. Each core tries its own shelf first.
type shelf struct {
	_    cpu.CacheLinePad
	mu   sync.Mutex
	free [slabClasses + 1][]*Buffer
}

func (s *shelf) take(class int) (buffer *Buffer) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if free := s.free[class]; len(free) > 0 {
		buffer, s.free[class] = free[len(free)-1], free[:len(free)-1]
	}

	return buffer
}

// NewSlab reserves addresses for size bytes.
func NewSlab(size int) (*Slab, error) {
	table, err := offheap.NewTable[byte](size, offheap.Pages{Transparent: true})
	if err != nil {
		return nil, err
	}

	return &Slab{table: table, limit: size}, nil
}

// Get borrows size bytes.
func (s *Slab) Get(size int) *Buffer {
	if s == nil || size <= slabStep || size > slabClasses*slabStep {
		return Get(size)
	}

	buffer := s.take((size + slabStep - 1) / slabStep)
	if buffer == nil {
		return Get(size)
	}

	buffer.Bytes = buffer.Bytes[:size]

	return buffer
}

func (s *Slab) take(class int) *Buffer {
	own := core.Hint()

	for offset := range uint32(slabShelves) {
		if buffer := s.shelves[(own+offset)%slabShelves].take(class); buffer != nil {
			return buffer
		}
	}

	if s.exhausted.Load() {
		return nil
	}

	return s.cut(class)
}

// cut makes a new buffer, or returns nil.
func (s *Slab) cut(class int) *Buffer {
	s.mu.Lock()
	defer s.mu.Unlock()

	start, end := s.used, s.used+class*slabStep
	if end > s.limit {
		s.exhausted.Store(true)

		return nil
	}

	s.used = end

	return &Buffer{Bytes: s.table.Items[start:end:end], slab: s, end: end}
}

func (s *Slab) takeBack(buffer *Buffer) {
	shelf := &s.shelves[core.Hint()%slabShelves]

	shelf.mu.Lock()
	defer shelf.mu.Unlock()

	if class := cap(buffer.Bytes) / slabStep; !s.discard(buffer) {
		shelf.free[class] = append(shelf.free[class], buffer)
	}
}

// discard gives a buffer's memory to the system if it lies past the limit.
func (s *Slab) discard(buffer *Buffer) bool {
	if buffer.end <= s.limit {
		return false
	}

	s.table.Release(buffer.end-cap(buffer.Bytes), buffer.end)

	return true
}

// Shrink permanently frees the part of the slab beyond size. A lent buffer is freed when it is
// returned.
func (s *Slab) Shrink(size int) {
	if s == nil {
		return
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	for index := range s.shelves {
		s.shelves[index].mu.Lock()
		defer s.shelves[index].mu.Unlock()
	}

	s.limit = min(s.limit, size)
	s.table.Release(max(s.used, s.limit), len(s.table.Items))

	for index := range s.shelves {
		for class, free := range s.shelves[index].free {
			s.shelves[index].free[class] = slices.DeleteFunc(free, s.discard)
		}
	}
}
