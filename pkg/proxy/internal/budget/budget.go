// Package budget limits the memory whose amount is decided by clients and origins. It owns only counters.
//
// The engine's governor shrinks the memory cache to make room for connections and requests, but it cannot
// refuse them. So anything that a peer can multiply first claims its estimated size here, and is refused
// if that does not fit. Nothing in this package waits, locks or allocates.
package budget

import (
	"errors"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/counter"
)

// ErrExhausted is the reason for refusing work that does not fit.
var ErrExhausted = errors.New("connections and requests have used up their part of memory_target")

// Class says what memory is for. As the budget fills, the classes are refused
// one after another, so that a flood of costly requests leaves room for cheap ones.
type Class int

// The classes, from the last to be refused to the first.
const (
	Request    Class = iota // any request in progress, such as a hit
	Connection              // a client's connection, with its TLS and HTTP/2 state
	Download                // a response that a slow client could take long to read
	Fetch                   // a request that waits for an origin
	Lasting                 // work that can last long: an upload, a tunnel, an incomplete head, or a place in a queue
	Oversize                // a head far larger than is usual
	classCount
)

// shares holds the limits of each class, as percentages of the budget.
var shares = [classCount]struct {
	ceiling int64 // the class is refused once all classes together hold this much
	own     int64 // what the class itself may hold; 0 for no such limit
}{
	Request:    {ceiling: 100},
	Connection: {ceiling: 95, own: 60},
	Download:   {ceiling: 90},
	Fetch:      {ceiling: 80},
	Lasting:    {ceiling: 70},
	Oversize:   {ceiling: 70, own: 20},
}

// Budget is an amount of memory that many goroutines share. A nil Budget has no limit.
type Budget struct {
	size func() int64

	_       cpu.CacheLinePad
	used    atomic.Int64             // credit included
	byClass [classCount]atomic.Int64 // only for the classes with a limit of their own
	credit  credit
}

// New returns a budget. It calls size at each decision, so the size may change.
func New(size func() int64) *Budget {
	return &Budget{size: size}
}

// Used returns the bytes that are claimed.
func (b *Budget) Used() int64 {
	return b.used.Load() - b.credit.total()
}

// Admits reports whether there is room for more of a class. It claims nothing.
func (b *Budget) Admits(class Class) bool {
	if b == nil {
		return true
	}

	ceiling := b.percent(shares[class].ceiling)

	return b.used.Load() < ceiling || b.Used() < ceiling
}

func (b *Budget) percent(share int64) int64 {
	return b.size() / 100 * share
}

func (b *Budget) acquire(stripe counter.Stripe, class Class, bytes int64) bool {
	share := shares[class]
	if share.own > 0 && !addWithin(&b.byClass[class], bytes, b.percent(share.own)) {
		return false
	}

	ceiling := b.percent(share.ceiling)
	if b.used.Load() <= ceiling && b.credit.take(stripe, bytes) || addWithin(&b.used, bytes, ceiling) {
		return true
	}

	// Credit must not cause a refusal.
	b.credit.cancel(&b.used)

	fits := addWithin(&b.used, bytes, ceiling)
	if !fits && share.own > 0 {
		b.byClass[class].Add(-bytes)
	}

	return fits
}

func (b *Budget) release(stripe counter.Stripe, class Class, bytes int64) {
	if !b.credit.add(stripe, bytes, b.size()/creditShare) {
		b.used.Add(-bytes)
	}

	if shares[class].own > 0 {
		b.byClass[class].Add(-bytes)
	}
}

func addWithin(total *atomic.Int64, bytes, limit int64) bool {
	for {
		before := total.Load()
		if before+bytes > limit {
			return false
		}

		if total.CompareAndSwap(before, before+bytes) {
			return true
		}
	}
}
