package policy

import (
	"net/netip"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// hop is what is known of the step from the client to this cache.
type hop struct {
	trusted   bool   // the peer is a trusted proxy
	sanitised bool   // the header is what a backend may see
	upgrade   string // the protocols that the client offers
}

// proxyFields tell an origin under which URL it was reached.
var proxyFields = []string{
	"Forwarded", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix",
	"X-Forwarded-Proto", "X-Forwarded-Protocol", "X-Forwarded-Scheme", "X-Forwarded-Ssl",
}

// isForProxiesOnly also finds the spellings with underscores, which CGI and its heirs read alike.
func isForProxiesOnly(field message.Field) bool {
	field.Name = strings.ReplaceAll(field.Name, "_", "-")

	return slices.ContainsFunc(proxyFields, field.Is)
}

// Identify takes the client's address and scheme from the fields that a trusted proxy sent.
func (c *Client) Identify(trustedProxies []netip.Prefix) {
	request := c.Request
	c.hop.trusted = message.IsWithin(request.Peer, trustedProxies)

	// A proxy that sends a PROXY header may pass on whatever fields its client wrote.
	// The scheme is safe to take from it all the same, as it is part of the key.
	if c.hop.trusted || request.Relayed {
		switch scheme := request.Header.Get("X-Forwarded-Proto"); {
		case strings.EqualFold(scheme, "https"):
			request.Scheme = "https"
		case strings.EqualFold(scheme, "http"):
			request.Scheme = "http"
		}
	}

	if c.hop.trusted {
		request.Client = clientBehind(request.Peer, request.Header.Combined("X-Forwarded-For"), trustedProxies)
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

// Sanitise turns the request's header into the header that a backend is to see. A policy
// must call it before it reads the header: if policy, variants and backend saw different
// fields, a client could have one response stored as another. A plain hit never needs it.
func (c *Client) Sanitise() {
	if c.hop.sanitised {
		return
	}

	header := &c.Request.Header
	c.leaveHop()

	if !c.hop.trusted {
		*header = slices.DeleteFunc(*header, isForProxiesOnly)
	}

	header.Set("X-Forwarded-Proto", c.Request.Scheme)
}

// SanitiseLightly is Sanitise for a policy that judges for itself what a client says of the proxies before
// it. X-Forwarded-Proto is set only for a request that is known to have come by HTTPS.
func (c *Client) SanitiseLightly() {
	if c.hop.sanitised {
		return
	}

	if c.leaveHop(); c.Request.Scheme == "https" {
		c.Request.Header.Set("X-Forwarded-Proto", "https")
	}
}

// leaveHop removes the fields that concern only the client's connection, and adds the client to X-Forwarded-For.
func (c *Client) leaveHop() {
	c.hop.sanitised = true
	request, header := c.Request, &c.Request.Header

	// An upgrade to h2c concerns this hop alone.
	if request.Protocol == "HTTP/1.1" && header.Lists("Connection", "upgrade") && !header.Lists("Upgrade", "h2c") {
		c.hop.upgrade = header.Combined("Upgrade")
	}

	header.DeleteHopByHop()

	chain := c.Text.Address(request.Peer)
	if earlier := header.Combined("X-Forwarded-For"); earlier != "" {
		chain = c.Text.Join(earlier, ", ", chain)
	}

	header.Delete("Expect", "X-Forwarded-For")
	header.Add("X-Forwarded-For", chain)
}

// Upgrade returns the protocols that the client offers to switch to, or "".
func (c *Client) Upgrade() string {
	if c.Request.Header.Has("Upgrade") {
		c.Sanitise()
	}

	return c.hop.upgrade
}

// IncludeIn makes c an ESI include of a page, from whose sanitised header its own was copied.
func (c *Client) IncludeIn(page *Client) {
	c.Page, c.ESILevel, c.hop.sanitised = page, page.ESILevel+1, true
}
