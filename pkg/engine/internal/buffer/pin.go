package buffer

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

// pin is memory that the kernel still reads or writes, though its borrower has moved on.
type pin struct {
	start    uintptr
	released *Buffer // the buffer around it, once the borrower has returned that
}

var pins struct {
	count atomic.Int64 // lets Release skip the lock while no drive hangs

	mu     sync.Mutex
	sorted []*pin // by start
}

func addressOf(bytes []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(bytes))) }

// firstPinFrom returns the index of the first pin at or after an address.
func firstPinFrom(address uintptr) int {
	index, _ := slices.BinarySearchFunc(pins.sorted, address, func(p *pin, address uintptr) int { return cmp.Compare(p.start, address) })

	return index
}

// Pin keeps the buffer that contains these bytes from being lent again or unmapped until
// unpin is called. Its borrower may release it as usual, which then takes effect late.
func Pin(bytes []byte) (unpin func()) {
	added := &pin{start: addressOf(bytes)}

	pins.mu.Lock()
	defer pins.mu.Unlock()

	pins.sorted = slices.Insert(pins.sorted, firstPinFrom(added.start), added)
	pins.count.Add(1)

	return func() { added.remove().Release() }
}

func (p *pin) remove() (released *Buffer) {
	pins.mu.Lock()
	defer pins.mu.Unlock()

	index := slices.Index(pins.sorted, p)
	pins.sorted = slices.Delete(pins.sorted, index, index+1)
	pins.count.Add(-1)

	return p.released
}

// handToPin reports whether a part of the buffer is pinned. If so, that pin releases it.
func (b *Buffer) handToPin() bool {
	if pins.count.Load() == 0 {
		return false
	}

	pins.mu.Lock()
	defer pins.mu.Unlock()

	start := addressOf(b.Bytes)

	index := firstPinFrom(start)
	if index == len(pins.sorted) || pins.sorted[index].start >= start+uintptr(cap(b.Bytes)) {
		return false
	}

	pins.sorted[index].released = b

	return true
}
