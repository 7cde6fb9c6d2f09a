// Package backend fetches from origin servers.
//
// It owns the connections to them, their health, the choice among the members of a group, retries, and the
// following of redirects. It claims memory from the budget and updates counters, and knows nothing of the
// engine or the policy. A table of redirect targets is locked before a pool. Request.Unwanted is called
// under the lock of its own fetch's periodicCheck, which Response.Close also takes.
//
// It speaks HTTP/1.1 in the caller's goroutine, on pooled connections. net/http's Transport would add two
// goroutines for each connection, and switches between them to every miss. It would also reorder and
// rewrite headers.
package backend

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// Options are what a Set needs besides its configuration.
type Options struct {
	MaxConnections int            // for a backend that does not set max_connections
	Budget         *budget.Budget // pays for idle connections; a fetch claims from its request's budget
	Counters       *counter.HTTP
	Requests       *counter.Striped // stands in for Counters.BackendRequests, which is not striped
	Logger         *slog.Logger
}

// Set is the backends of one configuration.
type Set struct {
	DefaultID string // the backend or group for a request that names none

	options    Options
	heuristics semantics.Heuristics // for the lifetime of a redirect's target
	servers    []*server
	groups     map[string]*group // by id; a single backend is a group of one, and "" is the default

	stop    context.CancelFunc
	running sync.WaitGroup
}

// NewSet prepares the backends of a configuration, and those that its policy declares. It makes no connection.
func NewSet(config *conf.Config, options Options, declared ...Definition) (*Set, error) {
	caching := config.Serve.Caching
	set := &Set{
		DefaultID:  config.DefaultBackendID(),
		options:    options,
		heuristics: semantics.Heuristics{Default: caching.DefaultTTL, Min: caching.HeuristicMinTTL, Max: caching.HeuristicMaxTTL},
		groups:     map[string]*group{},
	}

	var singles []Definition

	for _, settings := range config.Backends {
		if len(settings.Members) == 0 {
			singles = append(singles, Definition{Backend: settings})
		}
	}

	for _, single := range append(singles, declared...) {
		origin, err := newServer(single.Backend, options)
		if err != nil {
			return nil, err
		}

		origin.window, origin.literal = single.Window, single.Literal
		set.servers = append(set.servers, origin)
		set.groups[single.ID] = newGroup(single.Backend, []*server{origin})
	}

	for _, settings := range config.Backends {
		var members []*server
		for _, id := range settings.Members {
			if set.groups[id] == nil {
				return nil, settings.Errorf("members", "%q is not a single backend", id)
			}

			members = append(members, set.groups[id].members...)
		}

		if len(members) > 0 {
			set.groups[settings.ID] = newGroup(settings, members)
		}
	}

	for _, choices := range set.groups {
		for _, member := range choices.members {
			if len(choices.redirectHosts) == 0 || member.targets != nil {
				continue
			}

			if err := member.enableRedirects(); err != nil {
				return nil, err
			}
		}
	}

	set.groups[""] = set.groups[set.DefaultID]

	return set, nil
}

// Start begins the probes and the upkeep of the pools. previous is the Set that this one replaces, or nil.
// A backend that was sick there stays sick until its first probe, so that a reload sends it no requests.
// A backend keeps its counters, and stays drained, as long as it keeps its id.
func (s *Set) Start(previous *Set) {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop

	if previous != nil {
		s.inheritRecords(previous)
	}

	for _, origin := range s.servers {
		s.running.Go(func() { origin.pool.expireIdle(ctx) })

		if origin.targets != nil {
			s.running.Go(func() { origin.targets.maintain(ctx) })
		}

		if origin.hasName() {
			s.running.Go(func() {
				every(ctx, lookupInterval, func() { origin.refreshAddresses(ctx, net.DefaultResolver.LookupNetIP) })
			})
		}

		if origin.window != nil {
			origin.startWindow(previous)
			s.running.Go(func() { origin.keepProbing(ctx, origin.window.Interval, func() { origin.checkWindow(ctx) }) })
		}

		if origin.settings.Probe != nil {
			origin.setSick(previous != nil && slices.ContainsFunc(previous.servers, func(old *server) bool {
				return old.settings.URL == origin.settings.URL && old.sick.Load()
			}))

			s.running.Go(func() { origin.probe(ctx) })
		}
	}
}

// Stop ends the probes and closes idle connections. Fetches in progress continue.
func (s *Set) Stop() {
	s.stop()
	s.running.Wait()
}

// WithHost returns the id of the backend whose URL has that host and port.
func (s *Set) WithHost(host string) (string, bool) {
	for _, origin := range s.servers {
		if message.NormalHost(origin.url.Scheme, origin.url.Host) == host {
			return origin.settings.ID, true
		}
	}

	return "", false
}

// every runs a task at an interval until ctx ends.
func every(ctx context.Context, interval time.Duration, task func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()

	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			task()
		}
	}
}
