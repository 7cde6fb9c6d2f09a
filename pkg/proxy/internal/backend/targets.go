package backend

import (
	"context"
	"crypto/x509"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"

	"mse/pkg/conf"
)

// A wildcard lets an origin redirect to any number of hosts, so their pools are bounded in number and size.
const (
	maxTargets       = 32
	maxIdlePerTarget = 32
)

// targetTable holds the other hosts to which one backend has redirected. They have the backend's
// timeouts, and their fetches count towards its max_connections.
type targetTable struct {
	backend *server
	roots   *x509.CertPool // nil for the system's

	mutex   sync.Mutex
	servers []*server // the most recently used comes last
	closed  bool
}

// enableRedirects gives the server a targetTable. A target is often a public CDN behind a
// private origin, so its certificate may chain to the system's roots as well as to ca_file.
func (s *server) enableRedirects() (err error) {
	s.targets = &targetTable{backend: s}
	if s.settings.CAFile == "" {
		return nil
	}

	system, err := x509.SystemCertPool()
	if err != nil {
		system = x509.NewCertPool()
	}

	if s.targets.roots, err = loadRootCAs(s.settings.CAFile, system); err != nil {
		return s.settings.Errorf("ca_file", "%v", err)
	}

	return nil
}

// get returns the server for a URL's scheme, host and port. A full table drops its least recently used server.
func (t *targetTable) get(location *url.URL) *server {
	address := &url.URL{Scheme: location.Scheme, Host: net.JoinHostPort(strings.ToLower(location.Hostname()), portOf(location))}

	t.mutex.Lock()
	defer t.mutex.Unlock()

	var target *server

	if index := slices.IndexFunc(t.servers, func(known *server) bool { return *known.url == *address }); index >= 0 {
		target = t.servers[index]
		t.servers = slices.Delete(t.servers, index, index+1)
	} else {
		target = t.newTarget(address)
	}

	if len(t.servers) == maxTargets {
		t.servers[0].pool.closeIdle(true)
		t.servers = slices.Delete(t.servers, 0, 1)
	}

	t.servers = append(t.servers, target)

	return target
}

func (t *targetTable) newTarget(address *url.URL) *server {
	from := &t.backend.settings

	target := &server{
		settings: conf.Backend{
			ID:                  from.ID,
			ConnectTimeout:      from.ConnectTimeout,
			FirstByteTimeout:    from.FirstByteTimeout,
			BetweenBytesTimeout: from.BetweenBytesTimeout,
		},
		options:  t.backend.options,
		url:      address,
		slots:    t.backend.slots,
		record:   t.backend.record,
		isTarget: true,
		pool:     pool{timeout: from.IdleTimeout, size: maxIdlePerTarget},
	}

	target.pool.closed.Store(t.closed)

	if address.Scheme == "https" {
		target.tls = newTLSConfig(address.Hostname(), t.roots)
	}

	return target
}

// maintain expires the targets' idle connections and refreshes their addresses. When ctx ends it closes their pools.
func (t *targetTable) maintain(ctx context.Context) {
	every(ctx, min(lookupInterval, t.backend.pool.timeout), func() {
		t.mutex.Lock()
		targets := slices.Clone(t.servers)
		t.mutex.Unlock()

		for _, target := range targets {
			if target.pool.closeIdle(false); target.hasName() && !target.pool.isEmpty() {
				target.refreshAddresses(ctx, net.DefaultResolver.LookupNetIP)
			}
		}
	})

	t.mutex.Lock()
	defer t.mutex.Unlock()

	t.closed = true

	for _, target := range t.servers {
		target.pool.closeIdle(true)
	}
}
