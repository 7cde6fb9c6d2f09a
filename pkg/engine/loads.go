package engine

import (
	"slices"
	"sync"

	"golang.org/x/sys/cpu"
)

// loadKey names a page by its body's sequence, or a head record by its reference.
type loadKey struct {
	book   uint16
	object uint64
	page   int64
}

const headPage = -1

const (
	// The reads in progress are divided among this many locks.
	loadStripeBits = 6
	loadStripes    = 1 << loadStripeBits

	// Multiplying by spreading moves every bit of a number into the product's high bits.
	spreading = 0x9e3779b97f4a7c15
)

// loads lets one reader read a head record or a page from disk for all readers that want it.
type loads [loadStripes]loadStripe

type loadStripe struct {
	mu       sync.Mutex
	underWay []load // few, so a list is faster than a map
	_        cpu.CacheLinePad
}

type load struct {
	key  loadKey
	done chan struct{} // made only once somebody waits
}

// lock locks a key's stripe, and returns the key's index in it, or -1.
func (l *loads) lock(key loadKey) (stripe *loadStripe, index int) {
	stripe = &l[((key.object+uint64(key.page))*spreading)>>(64-loadStripeBits)]
	stripe.mu.Lock()

	return stripe, slices.IndexFunc(stripe.underWay, func(other load) bool { return other.key == key })
}

// begin returns true if the caller should do the read, and then call end. If the read is
// already in progress, begin waits for it and returns false.
func (l *loads) begin(key loadKey) bool {
	stripe, index := l.lock(key)
	if index < 0 {
		stripe.underWay = append(stripe.underWay, load{key: key})
		stripe.mu.Unlock()

		return true
	}

	if stripe.underWay[index].done == nil {
		stripe.underWay[index].done = make(chan struct{})
	}

	done := stripe.underWay[index].done
	stripe.mu.Unlock()
	<-done

	return false
}

func (l *loads) end(key loadKey) {
	stripe, index := l.lock(key)
	defer stripe.mu.Unlock()

	if done := stripe.underWay[index].done; done != nil {
		close(done)
	}

	stripe.underWay = slices.Delete(stripe.underWay, index, index+1)
}
