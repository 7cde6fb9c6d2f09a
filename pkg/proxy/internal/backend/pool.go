package backend

import (
	"context"
	"slices"
	"sync"
	"time"
)

// maxIdle bounds the unused connections to one server.
const maxIdle = 256

// pool holds idle connections, the oldest first.
type pool struct {
	timeout time.Duration

	mutex  sync.Mutex
	idle   []*link
	closed bool
}

// take returns the newest connection that is still good, or nil.
func (p *pool) take() *link {
	for {
		p.mutex.Lock()

		last := len(p.idle) - 1
		if last < 0 {
			p.mutex.Unlock()
			return nil
		}

		newest := p.idle[last]
		p.idle = slices.Delete(p.idle, last, last+1)
		p.mutex.Unlock()

		if newest.isQuiet() {
			return newest
		}

		newest.close()
	}
}

func (p *pool) put(idle *link) {
	idle.idleSince = time.Now()

	p.mutex.Lock()
	defer p.mutex.Unlock()

	if p.closed || len(p.idle) == maxIdle {
		idle.close()
	} else {
		p.idle = append(p.idle, idle)
	}
}

// expireIdle closes the connections that time out, and all when ctx ends.
func (p *pool) expireIdle(ctx context.Context) {
	const checksPerTimeout = 4

	every(ctx, p.timeout/checksPerTimeout, func() { p.closeIdle(false) })
	p.closeIdle(true)
}

func (p *pool) closeIdle(forGood bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	p.closed = forGood
	p.idle = slices.DeleteFunc(p.idle, func(idle *link) bool {
		expired := forGood || time.Since(idle.idleSince) >= p.timeout
		if expired {
			idle.close()
		}

		return expired
	})
}
