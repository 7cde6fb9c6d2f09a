package backend

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"mse/internal/core"
	"mse/pkg/proxy/internal/budget"
)

const (
	// maxIdle bounds the unused connections to one server.
	maxIdle = 256

	// anyClient is the owner of a connection that all clients may use.
	anyClient = 0

	poolStripes = 8
)

// pool holds idle connections. They are divided among stripes, and each core tries its own stripe first.
type pool struct {
	timeout time.Duration
	size    int // the most connections that it keeps; a multiple of poolStripes

	closed  atomic.Bool
	stripes [poolStripes]poolStripe
}

type poolStripe struct {
	_     cpu.CacheLinePad
	mutex sync.Mutex
	idle  []*conn // the oldest first
}

// fromOwn yields every stripe, locked, starting with the stripe of the caller's core.
func (p *pool) fromOwn(yield func(*poolStripe) bool) {
	own := core.Hint()

	for offset := range uint32(poolStripes) {
		stripe := &p.stripes[(own+offset)%poolStripes]

		stripe.mutex.Lock()
		more := yield(stripe)
		stripe.mutex.Unlock()

		if !more {
			return
		}
	}
}

// take returns a usable connection with that owner, or nil.
func (p *pool) take(owner uint64) *conn {
	for {
		newest := p.removeNewest(owner)
		if newest == nil || !newest.hasStaleAddress() && newest.isReusable() {
			return newest
		}

		newest.close()
	}
}

func (p *pool) removeNewest(owner uint64) *conn {
	for stripe := range p.fromOwn {
		for i, idle := range slices.Backward(stripe.idle) {
			if idle.owner == owner {
				stripe.idle = slices.Delete(stripe.idle, i, i+1)
				idle.idleMemory.Release()

				return idle
			}
		}
	}

	return nil
}

// put keeps a connection if there is memory for it. A full pool drops the oldest of one stripe.
func (p *pool) put(idle *conn) {
	idle.idleSince = time.Now()

	if !idle.idleMemory.Add(budget.Lasting, idle.server.connCost()) {
		idle.close()
		return
	}

	tried := 0

	for stripe := range p.fromOwn {
		tried++

		switch full := len(stripe.idle) == p.size/poolStripes; {
		case p.closed.Load():
			discard(idle)
			return
		case full && tried < poolStripes:
			continue
		case full:
			discard(stripe.idle[0])
			stripe.idle = slices.Delete(stripe.idle, 0, 1)
		}

		stripe.idle = append(stripe.idle, idle)

		return
	}
}

func discard(idle *conn) {
	idle.idleMemory.Release()
	idle.close()
}

// discardAll closes the idle connections, and leaves the pool open.
func (p *pool) discardAll() {
	for stripe := range p.fromOwn {
		for _, idle := range stripe.idle {
			discard(idle)
		}

		stripe.idle = nil
	}
}

func (p *pool) isEmpty() bool {
	for stripe := range p.fromOwn {
		if len(stripe.idle) > 0 {
			return false
		}
	}

	return true
}

// expireIdle closes the connections that time out, and all when ctx ends.
func (p *pool) expireIdle(ctx context.Context) {
	const checksPerTimeout = 4

	every(ctx, p.timeout/checksPerTimeout, func() { p.closeIdle(false) })
	p.closeIdle(true)
}

// closeIdle closes the connections that have timed out or have a stale address. With all it closes the pool for good.
func (p *pool) closeIdle(all bool) {
	if all {
		p.closed.Store(true)
	}

	for stripe := range p.fromOwn {
		stripe.idle = slices.DeleteFunc(stripe.idle, func(idle *conn) bool {
			expired := all || time.Since(idle.idleSince) >= p.timeout || idle.hasStaleAddress()
			if expired {
				discard(idle)
			}

			return expired
		})
	}
}
