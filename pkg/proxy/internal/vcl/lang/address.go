package lang

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/vcl/acl"
)

// ParseAddress reads a host with or without a port. A name gives its first IPv4 address if it has one.
// With a nil resolver, the host must be an address.
func ParseAddress(text, defaultPort string, resolve acl.Resolver) (netip.AddrPort, bool) {
	host, port := SplitHost(text, defaultPort)

	number, ok := ParsePort(port)
	if address, err := netip.ParseAddr(host); err == nil || resolve == nil || host == "" {
		return netip.AddrPortFrom(address, number), ok && err == nil
	}

	addresses := resolve(host)
	if len(addresses) == 0 {
		return netip.AddrPort{}, false
	}

	return netip.AddrPortFrom(addresses[max(0, slices.IndexFunc(addresses, netip.Addr.Is4))], number), ok
}

// SplitHost splits "host:port", "[address]:port" or "host port". The port may be missing.
func SplitHost(text, defaultPort string) (host, port string) {
	if host, port, err := net.SplitHostPort(text); err == nil {
		return host, cmp.Or(port, defaultPort)
	}

	host, port, _ = strings.Cut(text, " ")

	return strings.Trim(host, "[]"), cmp.Or(port, defaultPort)
}

// ParsePort reads the number of a port, or the name of a service.
func ParsePort(port string) (uint16, bool) {
	number, err := net.LookupPort("tcp", port)

	return uint16(number), err == nil
}
