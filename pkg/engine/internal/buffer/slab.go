package buffer

import (
	"slices"
	"sync"

	"mse/pkg/engine/internal/offheap"
)

// A slab lends multiples of slabStep, up to slabClasses of them.
const (
	slabStep    = 16 << 10
	slabClasses = 32
)

// Slab lends buffers that lie in huge pages. The kernel pins such a buffer in one step
// and hands it to the drive in one piece, where it would take one for each 4 KiB.
//
// A buffer that was lent once stays resident and keeps its size class. A nil or exhausted Slab
// lends ordinary buffers.
type Slab struct {
	table *offheap.Table[byte]

	mu          sync.Mutex
	used, limit int
	free        [slabClasses + 1][]*Buffer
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

func (s *Slab) take(class int) (buffer *Buffer) {
	s.mu.Lock()
	defer s.mu.Unlock()

	switch free, end := s.free[class], s.used+class*slabStep; {
	case len(free) > 0:
		buffer, s.free[class] = free[len(free)-1], free[:len(free)-1]
	case end <= s.limit:
		buffer = &Buffer{Bytes: s.table.Items[s.used:end:end], slab: s, end: end}
		s.used = end
	}

	return buffer
}

func (s *Slab) takeBack(buffer *Buffer) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if class := cap(buffer.Bytes) / slabStep; !s.discard(buffer) {
		s.free[class] = append(s.free[class], buffer)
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

	s.limit = min(s.limit, size)
	s.table.Release(max(s.used, s.limit), len(s.table.Items))

	for class, free := range s.free {
		s.free[class] = slices.DeleteFunc(free, s.discard)
	}
}
