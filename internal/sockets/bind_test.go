package sockets

import (
	"net"
	"net/netip"
	"testing"
)

func TestSocketFromSystemdIsKnownByItsAddress(t *testing.T) {
	for _, test := range []struct {
		bound, configured string
		same              bool
	}{
		{"[::]:80", ":80", true},
		{"[::]:80", "0.0.0.0:80", true},
		{"0.0.0.0:80", ":80", true},
		{"127.0.0.1:80", "127.0.0.1:80", true},
		{"[::1]:80", "[0:0::1]:80", true},
		{"[::]:80", ":81", false},
		{"[::]:80", "127.0.0.1:80", false},
		{"127.0.0.1:80", ":80", false},
		{"127.0.0.1:80", "/run/80", false},
	} {
		if isBoundTo(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(test.bound)), test.configured) != test.same {
			t.Errorf("%s and %s: want %t", test.bound, test.configured, test.same)
		}
	}
}
