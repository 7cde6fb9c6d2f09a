package budget

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/counter"
)

const (
	// RequestCost is what any request in progress holds: its input buffer, its
	// exchange in the cache, and the growth of its goroutine's stack.
	RequestCost = 16 << 10

	tillCount = 16
	maxCredit = 2 * RequestCost
)

// till keeps what finished requests gave back for the next ones, so that hits on
// different cores do not write to one counter.
type till struct {
	_      cpu.CacheLinePad
	credit atomic.Int64
}

// BeginRequest claims RequestCost, and reports whether that fits.
func (b *Budget) BeginRequest(stripe counter.Stripe) bool {
	if b == nil {
		return true
	}

	credit := &b.tills[stripe%tillCount].credit

	for before := credit.Load(); before >= RequestCost; before = credit.Load() {
		if credit.CompareAndSwap(before, before-RequestCost) {
			return true
		}
	}

	return b.take(Request, RequestCost)
}

// EndRequest undoes a BeginRequest that succeeded.
func (b *Budget) EndRequest(stripe counter.Stripe) {
	if b != nil && !addWithin(&b.tills[stripe%tillCount].credit, RequestCost, maxCredit) {
		b.give(Request, RequestCost)
	}
}
