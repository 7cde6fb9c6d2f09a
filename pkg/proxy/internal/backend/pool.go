package backend

import (
	"context"
	"slices"
	"sync"
	"time"

	"mse/pkg/proxy/internal/budget"
)

const (
	// maxIdle bounds the unused connections to one server.
	maxIdle = 256

	// anyClient is the owner of a connection that all clients may use.
	anyClient = 0
)

// pool holds idle connections, the oldest first.
type pool struct {
	timeout time.Duration
	size    int // the most connections that it keeps

	mutex  sync.Mutex
	idle   []*conn
	closed bool
}

// take returns the newest usable connection with that owner, or nil.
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
	p.mutex.Lock()
	defer p.mutex.Unlock()

	for i, idle := range slices.Backward(p.idle) {
		if idle.owner == owner {
			p.idle = slices.Delete(p.idle, i, i+1)
			idle.idleMemory.Release()

			return idle
		}
	}

	return nil
}

// put keeps a connection if there is memory for it. A full pool drops its oldest.
func (p *pool) put(idle *conn) {
	idle.idleSince = time.Now()

	p.mutex.Lock()
	defer p.mutex.Unlock()

	if p.closed || !idle.idleMemory.Add(budget.Lasting, idle.server.connCost()) {
		idle.close()
		return
	}

	if len(p.idle) == p.size {
		discard(p.idle[0])
		p.idle = slices.Delete(p.idle, 0, 1)
	}

	p.idle = append(p.idle, idle)
}

func discard(idle *conn) {
	idle.idleMemory.Release()
	idle.close()
}

// discardAll closes the idle connections, and leaves the pool open.
func (p *pool) discardAll() {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	for _, idle := range p.idle {
		discard(idle)
	}

	p.idle = nil
}

func (p *pool) isEmpty() bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	return len(p.idle) == 0
}

// expireIdle closes the connections that time out, and all when ctx ends.
func (p *pool) expireIdle(ctx context.Context) {
	const checksPerTimeout = 4

	every(ctx, p.timeout/checksPerTimeout, func() { p.closeIdle(false) })
	p.closeIdle(true)
}

// closeIdle closes the connections that have timed out or have a stale address. With all it closes the pool for good.
func (p *pool) closeIdle(all bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	p.closed = p.closed || all
	p.idle = slices.DeleteFunc(p.idle, func(idle *conn) bool {
		expired := all || time.Since(idle.idleSince) >= p.timeout || idle.hasStaleAddress()
		if expired {
			discard(idle)
		}

		return expired
	})
}
