package budget

import "mse/pkg/counter"

// RequestCost is what any request in progress holds: its input buffer, its
// transaction in the cache, and the growth of its goroutine's stack.
const RequestCost = 16 << 10

// BeginRequest claims RequestCost, and reports whether that fits.
func (b *Budget) BeginRequest(stripe counter.Stripe) bool {
	return b == nil || b.acquire(stripe, Request, RequestCost)
}

// EndRequest undoes a BeginRequest that succeeded.
func (b *Budget) EndRequest(stripe counter.Stripe) {
	if b != nil {
		b.release(stripe, Request, RequestCost)
	}
}
