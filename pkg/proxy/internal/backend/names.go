package backend

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

// lookupInterval is how often the name of a busy backend is resolved again.
const lookupInterval = 5 * time.Second

// resolution is the addresses that a backend's name had at some time.
type resolution struct {
	addresses []netip.Addr
	began     time.Time
}

// hasName reports whether connections go to wherever a domain name points.
func (s *server) hasName() bool {
	_, err := netip.ParseAddr(s.url.Hostname())

	return err != nil && s.settings.Socket == ""
}

// followName resolves the name while the backend has connections. Steady traffic
// would otherwise keep them at an old address for ever. A failed lookup changes nothing.
func (s *server) followName(ctx context.Context, lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)) {
	if len(s.slots) == 0 && s.pool.isEmpty() {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, s.settings.ConnectTimeout)
	defer cancel()

	began := time.Now()

	if addresses, err := lookup(ctx, "ip", s.url.Hostname()); err == nil && len(addresses) > 0 {
		s.resolved.Store(&resolution{addresses, began})
	}
}

// hasMoved reports that a lookup since the dial did not give the link's address.
func (l *link) hasMoved() bool {
	latest := l.server.resolved.Load()
	if latest == nil || latest.began.Before(l.dialed) {
		return false
	}

	peer := l.socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()

	return !slices.ContainsFunc(latest.addresses, func(address netip.Addr) bool { return address.Unmap() == peer })
}
