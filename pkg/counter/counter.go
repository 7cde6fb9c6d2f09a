// Package counter declares every counter once, and reads their values. It has no global
// registry: each package owns the counters that it updates.
//
// A family is a struct. Each field's tags give the counter's name and
// description, so that the code that counts, the JSON, the metrics and the
// manual cannot disagree.
package counter

import "sync/atomic"

// Counter only goes up.
type Counter struct{ atomic.Int64 }

// Gauge goes up and down.
type Gauge struct{ atomic.Int64 }

const (
	stripes       = 16
	cacheLineSize = 64
)

// Striped is a Counter for the hit path, where cores must not share a cache line.
type Striped struct {
	stripes [stripes]struct {
		atomic.Int64
		_ [cacheLineSize - 8]byte
	}
}

// Stripe selects one part of a Striped counter. Store it in something that tends to stay on one
// core, such as a pooled buffer or a connection.
type Stripe uint32

var lastStripe atomic.Uint32

// NewStripe hands out the stripes in turn.
func NewStripe() Stripe {
	return Stripe(lastStripe.Add(1))
}

// Add counts n events.
func (s *Striped) Add(stripe Stripe, n int64) {
	s.stripes[stripe%stripes].Add(n)
}

// Load returns the total.
func (s *Striped) Load() int64 {
	var total int64
	for i := range s.stripes {
		total += s.stripes[i].Load()
	}

	return total
}

// StripedGauge is a Gauge for the hit path. Take back an addition on the stripe that it was made on,
// so that the total is never read as negative.
type StripedGauge struct{ Striped }
