// Package core tells a goroutine which part of a striped structure to use, so that cores seldom
// write to the same cache line.
package core

import (
	"sync"
	"sync/atomic"
)

// A sync.Pool keeps one item for each processor, so a number that is put back at once stays with
// that processor.
var hints = sync.Pool{New: func() any { return new(lastHint.Add(1)) }}

var lastHint atomic.Uint32

// Hint returns a number that tends to be the same on one core, and to differ between cores. It
// promises neither.
func Hint() uint32 {
	hint := hints.Get().(*uint32)
	defer hints.Put(hint)

	return *hint
}
