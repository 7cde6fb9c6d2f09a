// Package cache answers HTTP requests from the engine and the backends.
//
// It owns the request state machine, which machine.go holds whole: a client's request is a
// transaction, and a request to a backend is a fetch. Every request takes these steps,
// whichever way it arrived, and a hit takes them without allocating or taking a shared lock.
//
// What to cache is decided by a policy.Policy. Package collapse has requests share fetches,
// package slicer reads and fills large objects, package delivery sends responses, package esi
// assembles pages, and package invalidation purges.
package cache

import (
	"context"
	"hash/maphash"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"mse/internal/core"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/invalidation"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/slicer"
	"mse/pkg/proxy/internal/watch"
)

// maxRenewals bounds the fetches that run in the background for stale objects.
const maxRenewals = 128

// Config is what a reload replaces. A request sees one Config from start to end.
type Config struct {
	conf.Serve
	Policy   policy.Policy
	Backends *backend.Set

	// CustomKeys says that the policy may store objects under other keys than their URLs.
	CustomKeys bool

	// AlwaysGzip asks backends for gzip whatever the client accepts, and stores one copy for all.
	AlwaysGzip bool

	// NoStandIns never serves a stale object in place of a backend's failure, so the policy sees every 5xx.
	NoStandIns bool

	// IgnoresSurrogates neither sends Surrogate-Capability nor removes Surrogate-Control, except from an ESI page.
	IgnoresSurrogates bool

	// IncludesAnyHost lets an ESI include name any host, for the policy to route like a client's request.
	IncludesAnyHost bool
}

// Cache is a message.Handler.
type Cache struct {
	Invalidator *invalidation.Invalidator
	Watchers    watch.Hub

	engine  *engine.Engine
	config  atomic.Pointer[Config]
	monitor monitor

	diversion diversion

	flights    collapse.Flights
	hitForMiss collapse.HitForMiss
	slicer     slicer.Slicer
	renewals   chan struct{} // holds a token for each renewal in progress
	fills      gate
	loopSeed   maphash.Seed

	ctx        context.Context // of the fetches that may outlive their clients
	cancel     context.CancelFunc
	background sync.WaitGroup

	// fetchContexts end with ctx. A fetch locks its context to watch it, so the cores use different ones.
	fetchContexts [16]context.Context
}

// New returns a cache that needs Configure before it serves.
func New(storage *engine.Engine, counters *counter.HTTP, accessLog *accesslog.Log, logger *slog.Logger) *Cache {
	c := &Cache{
		engine:   storage,
		monitor:  monitor{HTTP: counters, accessLog: accessLog, logger: logger},
		renewals: make(chan struct{}, maxRenewals),
		fills:    newGate(storage.MemoryTarget()),
		loopSeed: maphash.MakeSeed(),
	}

	c.Watchers.MemoryTarget = storage.MemoryTarget
	c.Invalidator = &invalidation.Invalidator{Engine: storage, Flights: &c.flights, HitForMiss: &c.hitForMiss}
	c.ctx, c.cancel = context.WithCancel(context.Background())

	for index := range c.fetchContexts {
		ctx, cancel := context.WithCancel(context.Background())
		context.AfterFunc(c.ctx, cancel)
		c.fetchContexts[index] = ctx
	}

	c.slicer = slicer.Slicer{Engine: storage, Counters: counters, Context: c.ctx, Background: &c.background, Warn: c.monitor.warn}

	return c
}

func (c *Cache) fetchContext() context.Context {
	return c.fetchContexts[core.Hint()%uint32(len(c.fetchContexts))]
}

// Configure applies to the requests that begin after it.
func (c *Cache) Configure(config *Config) {
	c.config.Store(config)

	// The new policy may store what the old one would not.
	c.hitForMiss.Reset()
}

// Policy returns the policy that new requests get.
func (c *Cache) Policy() policy.Policy {
	return c.config.Load().Policy
}

// Serve answers a request.
func (c *Cache) Serve(ctx context.Context, request *message.Request, responder message.Responder) error {
	t := c.newTransaction(ctx, c.config.Load(), request, responder)
	defer t.release()

	if !c.diversion.enter(t.stripe) {
		return c.diversion.successor.Serve(ctx, request, responder)
	}
	defer c.diversion.leave(t.stripe)

	entry := accesslog.Entry{Request: request, Target: request.Target, Began: t.now}

	t.Identify(t.config.TrustedProxies)
	t.watchAs(c.Watchers.Begin(request, t.now))
	t.run()
	t.endWatch()

	entry.Status, entry.Bytes, entry.Complete = t.sentStatus, t.sentBytes, t.err == nil
	entry.NotStored = t.whyNotStored()

	if t.sentStatus == http.StatusPartialContent {
		entry.ContentRange = t.Reply.Header.Get("Content-Range")
	}

	c.monitor.record(&entry, t.Outcome, t.config, t.stripe)

	return t.err
}

// UpdateCounters brings the counters up to date that the cache does not write with each request.
func (c *Cache) UpdateCounters() {
	c.monitor.Misses.Store(c.monitor.misses.Load())
	c.monitor.Passes.Store(c.monitor.passes.Load())
}

// Latencies returns how long requests and backends have taken.
func (c *Cache) Latencies() []counter.Distribution {
	return c.monitor.latencies()
}

// Abort makes every fetch fail.
func (c *Cache) Abort() {
	c.monitor.silenced.Store(true)
	c.cancel()
}

// Wait returns when the fetches that outlived their clients have ended.
func (c *Cache) Wait() {
	c.background.Wait()
}
