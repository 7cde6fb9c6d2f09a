package budget

import (
	"mse/internal/core"
	"mse/pkg/counter"
)

// Claim is the memory that one owner holds. Its methods must not be called
// concurrently. The zero Claim belongs to no budget, and always fits.
type Claim struct {
	budget *Budget
	held   [classCount]int64
}

// NewClaim returns a claim that holds nothing yet.
func (b *Budget) NewClaim() Claim {
	return Claim{budget: b}
}

// Add claims more bytes. It reports false, and claims nothing, if they do not fit.
func (c *Claim) Add(class Class, bytes int64) bool {
	if c.budget == nil || bytes <= 0 {
		return true
	}

	fits := c.budget.acquire(counter.Stripe(core.Hint()), class, bytes)
	if fits {
		c.held[class] += bytes
	}

	return fits
}

// GrowTo claims as much as is needed to hold total bytes in all.
func (c *Claim) GrowTo(class Class, total int64) bool {
	for _, bytes := range c.held {
		total -= bytes
	}

	return c.Add(class, total)
}

// Release gives everything back. The claim may then be used again.
func (c *Claim) Release() {
	for class, bytes := range c.held {
		if bytes > 0 {
			c.budget.release(counter.Stripe(core.Hint()), Class(class), bytes)
			c.held[class] = 0
		}
	}
}

// A head within these sizes is covered by the base cost of its request or fetch.
const (
	smallHeadBytes  = 4 << 10
	smallHeadFields = 48
)

// CoverHead grows the claim to what an HTTP head of that many bytes and fields costs.
func (c *Claim) CoverHead(bytes, fields int) bool {
	const (
		copies       = 4   // the head as read, as parsed, as rewritten and as forwarded
		costPerField = 192 // a field's entries in the lists and maps of those copies
		oversizeCost = 96 << 10
	)

	if bytes <= smallHeadBytes && fields <= smallHeadFields {
		return true
	}

	cost := int64(copies*bytes + costPerField*fields)
	if cost > oversizeCost {
		return c.GrowTo(Oversize, cost)
	}

	return c.GrowTo(Fetch, cost)
}
