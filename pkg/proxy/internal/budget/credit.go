package budget

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/counter"
)

const (
	stripeCount = 16

	// One stripe holds at most 1/creditShare of the budget.
	creditShare = 32
)

// credit is memory that has been released, and is kept for the next claims on the same core. So in
// steady traffic no request writes to the budget's one counter.
type credit [stripeCount]struct {
	_     cpu.CacheLinePad
	bytes atomic.Int64
}

// add reports whether the bytes fit into a stripe that may hold up to limit.
func (c *credit) add(stripe counter.Stripe, bytes, limit int64) bool {
	return addWithin(&c[stripe%stripeCount].bytes, bytes, limit)
}

// take reports whether the stripe had that many bytes.
func (c *credit) take(stripe counter.Stripe, bytes int64) bool {
	held := &c[stripe%stripeCount].bytes

	for before := held.Load(); before >= bytes; before = held.Load() {
		if held.CompareAndSwap(before, before-bytes) {
			return true
		}
	}

	return false
}

// cancel empties the stripes, and subtracts their bytes from used. It subtracts after each stripe,
// because other claims count those bytes as in use until then, and may be refused for them.
func (c *credit) cancel(used *atomic.Int64) {
	for index := range c {
		if held := &c[index].bytes; held.Load() > 0 {
			used.Add(-held.Swap(0))
		}
	}
}

func (c *credit) total() (bytes int64) {
	for index := range c {
		bytes += c[index].bytes.Load()
	}

	return bytes
}
