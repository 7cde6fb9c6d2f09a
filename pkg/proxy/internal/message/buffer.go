package message

import "sync"

// Buffer is memory through which a body is copied.
type Buffer [32 << 10]byte

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// NewBuffer takes a buffer from a pool.
func NewBuffer() *Buffer {
	return buffers.Get().(*Buffer)
}

// Release returns the buffer.
func (b *Buffer) Release() {
	buffers.Put(b)
}

// SizeOf adds up the lengths of pieces of a body.
func SizeOf(pieces [][]byte) int64 {
	var size int64
	for _, piece := range pieces {
		size += int64(len(piece))
	}

	return size
}
