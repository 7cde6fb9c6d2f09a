// Package buffer lends out memory that is aligned for direct I/O. It owns the pools of such
// memory, and keeps a buffer from being reused while a hung drive may still write to it.
package buffer

import (
	"math/bits"
	"sync"

	"mse/pkg/aio"
)

const (
	smallestBits = 12
	largestBits  = 22
)

// Buffer is borrowed memory with arbitrary content.
type Buffer struct {
	Bytes []byte

	// A buffer comes from a pool, from a slab, or from neither. end is where it ends in its
	// slab.
	pool *sync.Pool
	slab *Slab
	end  int
}

var pools [largestBits + 1]sync.Pool

// Get borrows size bytes.
func Get(size int) *Buffer {
	class := max(bits.Len(uint(max(size, 1)-1)), smallestBits)
	if class > largestBits {
		return &Buffer{Bytes: aio.Buffer(size)}
	}

	buffer, found := pools[class].Get().(*Buffer)
	if !found {
		buffer = &Buffer{Bytes: aio.Buffer(1 << class), pool: &pools[class]}
	}

	buffer.Bytes = buffer.Bytes[:size]

	return buffer
}

// Release returns the buffer, at once or else when its last [Pin] ends. It does nothing
// to a nil buffer.
func (b *Buffer) Release() {
	switch {
	case b == nil, b.handToPin():
	case b.pool != nil:
		b.pool.Put(b)
	case b.slab != nil:
		b.slab.takeBack(b)
	}
}
