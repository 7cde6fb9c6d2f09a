// Package acl matches addresses against VCL's access lists.
package acl

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// ErrUnknownHost is the fault of an entry whose name does not resolve.
var ErrUnknownHost = errors.New("it is neither an address nor a name that resolves")

// Resolver returns the addresses of a host name, or none.
type Resolver func(host string) []netip.Addr

// List is a set of networks, with exceptions. The most specific entry that has an address decides.
type List struct {
	allowed map[netip.Prefix]bool
	lengths []int // of the entries' masks, longest first
}

// Add adds an entry such as "10.0.0.0/8", "10.1" or "localhost".
func (l *List) Add(entry string, allow bool, resolve Resolver) error {
	networks, err := parse(entry, resolve)
	if err != nil {
		return err
	}

	if l.allowed == nil {
		l.allowed = map[netip.Prefix]bool{}
	}

	for _, network := range networks {
		if earlier, listed := l.allowed[network]; listed && earlier != allow {
			return fmt.Errorf("%s is both listed and excluded", network)
		}

		if l.allowed[network] = allow; !slices.Contains(l.lengths, network.Bits()) {
			l.lengths = append(l.lengths, network.Bits())
			slices.SortFunc(l.lengths, func(a, b int) int { return b - a })
		}
	}

	return nil
}

// Contains reports whether the list allows an address.
func (l *List) Contains(address netip.Addr) bool {
	address = address.Unmap()

	for _, length := range l.lengths {
		// A mask that is too long for the address gives the zero Prefix, which no list has.
		network, _ := address.Prefix(length)
		if allow, listed := l.allowed[network]; listed {
			return allow
		}
	}

	return false
}

func parse(entry string, resolve Resolver) ([]netip.Prefix, error) {
	host, mask, masked := strings.Cut(entry, "/")

	var networks []netip.Prefix

	if network, literal := parseAddress(host); literal {
		networks = append(networks, network)
	} else {
		for _, address := range resolve(host) {
			networks = append(networks, netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()))
		}
	}

	if len(networks) == 0 {
		return nil, ErrUnknownHost
	}

	if !masked {
		return networks, nil
	}

	for i, network := range networks {
		length, err := strconv.Atoi(mask)
		if networks[i] = netip.PrefixFrom(network.Addr(), length).Masked(); err != nil || !networks[i].IsValid() {
			return nil, fmt.Errorf("its mask must be from 0 to %d", network.Addr().BitLen())
		}
	}

	return networks, nil
}

// parseAddress also takes the start of an IPv4 address as a network: "10.1" is 10.1.0.0/16.
func parseAddress(host string) (netip.Prefix, bool) {
	if address, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()), true
	}

	octets := strings.Count(host, ".") + 1
	address, err := netip.ParseAddr(host + strings.Repeat(".0", max(0, 4-octets)))

	return netip.PrefixFrom(address, 8*octets), err == nil
}
