// Package proxy is an HTTP cache over the engine.
//
// Start opens the listeners of a configuration and serves until Shutdown. docs/http.md says how it caches,
// and docs/rules.md how rules change that.
//
// This package owns the life cycle: start, reload and shutdown. The work is done by its internal packages:
// front speaks to clients, cache answers their requests, and backend speaks to origins. They use the
// engine through its public API, and never open or close it.
package proxy

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mse/internal/sockets"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/cache"
	"mse/pkg/proxy/internal/front"
	"mse/pkg/proxy/internal/relay"
)

// Server is a running cache, made by Start. Its methods may be called concurrently.
type Server struct {
	engine          *engine.Engine
	logger          *slog.Logger
	counters        counter.HTTP
	backendRequests counter.Striped // see backend.Options
	started         time.Time

	memory    *budget.Budget
	accessLog *accesslog.Log
	cache     *cache.Cache
	front     *front.Server
	relay     *relay.Server // nil without Sockets
	addresses []string

	mutex   sync.Mutex // orders reloads and Shutdown
	stopped bool
	current atomic.Pointer[compiledConfig]
}

// Start serves a configuration. The engine must have been opened with CompileBan as its ban compiler. The
// caller closes the engine after Shutdown.
func Start(config *conf.Config, storage *engine.Engine, logger *slog.Logger) (*Server, error) {
	return StartWith(config, storage, logger, nil)
}

// StartWith is Start for a server that can hand over to another process. With nil it opens its own sockets.
func StartWith(config *conf.Config, storage *engine.Engine, logger *slog.Logger, shared Sockets) (*Server, error) {
	s := &Server{engine: storage, logger: logger, started: time.Now(), accessLog: accesslog.New(logger)}
	s.memory = newBudget(storage.MemoryTarget)
	s.cache = cache.New(storage, &s.counters, s.accessLog, logger)
	s.front = front.NewServer(s.cache, clientLimits(config.Serve, storage.MemoryTarget(), s.memory), &s.counters, logger)

	open := sockets.Listen
	if shared != nil {
		open = shared.Listen
	}

	listeners, err := s.listen(config.Serve, open)
	if err == nil {
		err = s.Reload(config)
	}

	if err != nil {
		for _, listener := range listeners {
			listener.Close()
		}

		return nil, err
	}

	if shared != nil {
		s.cache.SetSuccessor(&relay.Client{Dial: shared.DialRelay})
		s.relay = relay.Serve(shared.Relay(), s.cache, s.memory, logger)
	}

	for _, listener := range listeners {
		s.front.Serve(listener)
	}

	return s, nil
}

// Addresses returns the listening addresses, with the ports that the system chose. The addresses of listen
// come before the addresses of tls_listen.
func (s *Server) Addresses() []string {
	return slices.Clone(s.addresses)
}

// Uptime returns the time since Start.
func (s *Server) Uptime() time.Duration {
	return time.Since(s.started)
}

// Counters returns the counters of the proxy, the engine and each backend.
func (s *Server) Counters() []counter.Sample {
	backends := s.current.Load().backends

	s.cache.UpdateCounters()
	s.counters.BackendRequests.Store(s.backendRequests.Load())
	s.counters.Uptime.Store(int64(s.Uptime().Seconds()))
	s.counters.Backends.Store(int64(len(backends.States())))

	return slices.Concat(counter.Read(&s.counters, counter.Scope{}), s.engine.Counters(), backends.Counters())
}

// Latencies returns the distributions of request latency, by outcome, and of backend latency, in all and by backend.
func (s *Server) Latencies() []counter.Distribution {
	return append(s.cache.Latencies(), s.current.Load().backends.Latencies()...)
}

// Shutdown stops accepting, and lets requests and fetches finish for up to drain_timeout, or until ctx
// ends. Once it has returned, the server no longer uses the engine.
func (s *Server) Shutdown(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, s.current.Load().config.Serve.DrainTimeout)
	defer cancel()

	s.stop(ctx, s.front.Shutdown)
}

// stop cuts off whatever has not finished when ctx ends.
func (s *Server) stop(ctx context.Context, endConnections func(context.Context)) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if s.stopped {
		return
	}

	s.stopped = true

	context.AfterFunc(ctx, s.cache.Abort)
	endConnections(ctx)

	if s.relay != nil {
		s.relay.Shutdown(ctx)
	}

	s.cache.Wait()

	s.current.Load().stop()
	s.accessLog.SwitchTo(nil)
}
