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

// resolution is the result of one DNS lookup of a backend's name.
type resolution struct {
	addresses []netip.Addr
	began     time.Time
}

// hasName reports whether the server is reached through DNS.
func (s *server) hasName() bool {
	_, err := netip.ParseAddr(s.url.Hostname())

	return err != nil && s.settings.Socket == ""
}

// refreshAddresses resolves the server's name again if it has connections. Without this, steady traffic
// would keep reusing connections to an old address forever. A failed lookup changes nothing.
func (s *server) refreshAddresses(ctx context.Context, lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)) {
	if s.slots.inUse() == 0 && s.pool.isEmpty() {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, s.settings.ConnectTimeout)
	defer cancel()

	began := time.Now()

	if addresses, err := lookup(ctx, "ip", s.url.Hostname()); err == nil && len(addresses) > 0 {
		s.resolved.Store(&resolution{addresses, began})
	}
}

// hasStaleAddress reports whether a lookup made after the dial no longer lists the connection's address.
func (c *conn) hasStaleAddress() bool {
	latest := c.server.resolved.Load()
	if latest == nil || latest.began.Before(c.dialed) {
		return false
	}

	peer := c.socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()

	return !slices.ContainsFunc(latest.addresses, func(address netip.Addr) bool { return address.Unmap() == peer })
}
