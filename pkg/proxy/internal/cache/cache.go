// Package cache answers HTTP requests from the engine and the backends.
//
// A request is an exchange. It passes through the request rules, consults the
// engine, perhaps fetches or follows another's fetch, and ends as a reply that
// is delivered. There is one such path, whichever way the request arrived, and
// a hit walks it without allocating or taking a shared lock.
package cache

import (
	"context"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/rules"
)

// maxRenewals bounds the fetches that no client waits for.
const maxRenewals = 128

// Policy is what a reload replaces. A request sees one from start to end.
type Policy struct {
	conf.Serve
	Shortlived time.Duration
	Rules      *rules.Set
	Backends   *backend.Set
}

// Cache is a message.Handler.
type Cache struct {
	engine    *engine.Engine
	counters  *counter.HTTP
	accessLog *accesslog.Log
	logger    *slog.Logger
	policy    atomic.Pointer[Policy]

	flights     flightTable
	uncacheable markTable
	hosts       hostList
	renewals    chan struct{}
	fills       gate
	loopSeed    maphash.Seed

	ctx        context.Context // of the fetches, which may outlive their clients
	cancel     context.CancelFunc
	background sync.WaitGroup

	requestLatency [outcomeCount]counter.Histogram
	backendLatency counter.Histogram
	warningSecond  atomic.Int64
	warnings       atomic.Int64 // within that second
}

// New returns a cache that needs SetPolicy before it serves.
func New(storage *engine.Engine, counters *counter.HTTP, accessLog *accesslog.Log, logger *slog.Logger) *Cache {
	c := &Cache{
		engine:    storage,
		counters:  counters,
		accessLog: accessLog,
		logger:    logger,
		renewals:  make(chan struct{}, maxRenewals),
		fills:     newGate(storage.MemoryTarget()),
		loopSeed:  maphash.MakeSeed(),
	}

	c.ctx, c.cancel = context.WithCancel(context.Background())

	return c
}

// SetPolicy applies to the requests that begin after it.
func (c *Cache) SetPolicy(policy *Policy) {
	c.policy.Store(policy)

	// The new rules may store what the old ones would not.
	c.uncacheable.reset()
}

// Serve answers a request.
func (c *Cache) Serve(ctx context.Context, request *message.Request, responder message.Responder) error {
	x := c.newExchange(ctx, c.policy.Load(), request, responder)
	target, began := request.Target, x.now

	x.identifyClient()
	err := x.run()
	x.account(target, began, err == nil)
	x.release()

	return err
}

// Abort makes every fetch fail.
func (c *Cache) Abort() {
	c.cancel()
}

// Wait returns when the fetches that outlived their clients have ended.
func (c *Cache) Wait() {
	c.background.Wait()
}
