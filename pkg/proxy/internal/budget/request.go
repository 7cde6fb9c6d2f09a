package budget

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/counter"
)

const (
	// RequestCost is what any request in progress holds: its input buffer, its
	// transaction in the cache, and the growth of its goroutine's stack.
	RequestCost = 16 << 10

	stripeCount = 16
	maxCredit   = 2 * RequestCost
)

// creditStripe holds memory that finished requests have released, as credit for the next requests. Hits on
// different cores use different stripes, so they do not contend for the budget's one counter.
type creditStripe struct {
	_      cpu.CacheLinePad
	credit atomic.Int64
}

// BeginRequest claims RequestCost, and reports whether that fits.
func (b *Budget) BeginRequest(stripe counter.Stripe) bool {
	if b == nil {
		return true
	}

	credit := &b.stripes[stripe%stripeCount].credit

	for before := credit.Load(); before >= RequestCost; before = credit.Load() {
		if credit.CompareAndSwap(before, before-RequestCost) {
			return true
		}
	}

	return b.acquire(Request, RequestCost)
}

// EndRequest undoes a BeginRequest that succeeded.
func (b *Budget) EndRequest(stripe counter.Stripe) {
	if b != nil && !addWithin(&b.stripes[stripe%stripeCount].credit, RequestCost, maxCredit) {
		b.release(Request, RequestCost)
	}
}
