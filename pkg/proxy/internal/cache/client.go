package cache

import (
	"net/netip"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// identifyClient believes what trusted proxies say of the client and its scheme.
func (x *exchange) identifyClient() {
	request := x.request

	x.trusted = message.IsWithin(request.Peer, x.policy.TrustedProxies)

	// A proxy that sends a PROXY header may pass on whatever fields its client wrote.
	// The scheme is safe to take from it all the same, as it is part of the key.
	if x.trusted || request.Relayed {
		switch scheme := request.Header.Get("X-Forwarded-Proto"); {
		case strings.EqualFold(scheme, "https"):
			request.Scheme = "https"
		case strings.EqualFold(scheme, "http"):
			request.Scheme = "http"
		}
	}

	if x.trusted {
		request.Client = clientBehind(request.Peer, request.Header.Combined("X-Forwarded-For"), x.policy.TrustedProxies)
	}

	request.Host = message.NormalHost(request.Scheme, request.Host)
}

// clientBehind reads an X-Forwarded-For backwards, for as long as trusted proxies wrote it.
func clientBehind(peer netip.Addr, chain string, trusted []netip.Prefix) netip.Addr {
	client := peer

	for chain != "" && message.IsWithin(client, trusted) {
		comma := strings.LastIndexByte(chain, ',')

		// A client of unknown address must not pass for the proxy.
		address, err := netip.ParseAddr(message.TrimSpace(chain[comma+1:]))
		if err != nil {
			address = netip.IPv4Unspecified()
		}

		client = address.Unmap().WithZone("")
		chain = chain[:max(0, comma)]
	}

	return client
}
