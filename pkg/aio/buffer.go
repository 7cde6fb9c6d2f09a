package aio

import "unsafe"

// Buffer returns size zeroed bytes on the Go heap, aligned to [BlockSize].
//
// It is never inlined, so that the bytes cannot end up on a stack, which moves.
//
//go:noinline
func Buffer(size int) []byte {
	// The allocator aligns most whole numbers of blocks by itself.
	buffer := make([]byte, (size+BlockSize-1)&^(BlockSize-1))
	if size == 0 || address(buffer)%BlockSize == 0 {
		return buffer[:size:size]
	}

	buffer = make([]byte, size+BlockSize)
	start := int(-address(buffer) % BlockSize)

	return buffer[start : start+size : start+size]
}

func address(buffer []byte) uintptr {
	return uintptr(unsafe.Pointer(unsafe.SliceData(buffer)))
}
