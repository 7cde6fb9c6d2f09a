package conf

import (
	"net/netip"
	"slices"
	"time"
)

// Clients holds the settings of [serve] that concern connections.
type Clients struct {
	TLSListen      []string
	TLSCert        []string
	TLSKey         []string // in the order of TLSCert
	ProxyProtocol  []string // some of Listen and TLSListen
	TrustedProxies []netip.Prefix

	MaxHeaderSize  int64
	MaxConnections int // 0 derives the limit from the memory target
	HeaderTimeout  time.Duration
	IdleTimeout    time.Duration
	StallTimeout   time.Duration
	DrainTimeout   time.Duration

	HandoverTimeout time.Duration
}

func (c *Clients) listenerKeys() []key {
	return []key{
		{
			name:        "tls_listen",
			atStartOnly: true,
			value:       listOf(socketAddress).in(&c.TLSListen),
			meaning:     "The addresses on which clients connect with TLS, for HTTP/1.1 and HTTP/2.",
		},
		{
			name:    "tls_cert",
			value:   listOf(filePath).in(&c.TLSCert),
			meaning: "A certificate chain in PEM, read again at each reload. With several, the server name that the client asks for (SNI) chooses one.",
		},
		{
			name:        "tls_key",
			value:       listOf(filePath).in(&c.TLSKey),
			defaultText: "in the certificate's file",
			meaning:     "The private key of each certificate, in PEM.",
		},
		{
			name:        "proxy_protocol",
			atStartOnly: true,
			value:       listOf(socketAddress).in(&c.ProxyProtocol),
			meaning:     "The addresses, among listen and tls_listen, on which connections from trusted_proxies start with a PROXY header (version 1 or 2). Its SSL extension, or X-Forwarded-Proto, marks a request as https.",
		},
		{
			name:    "trusted_proxies",
			value:   listOf(network).in(&c.TrustedProxies),
			meaning: "The peers whose PROXY, X-Forwarded-* and Forwarded headers are trusted. A peer on a Unix socket counts as 127.0.0.1.",
		},
	}
}

func (c *Clients) limitKeys() []key {
	return []key{
		{
			name:        "max_header_size",
			atStartOnly: true,
			value:       size(KiB, MiB).in(&c.MaxHeaderSize).or(64 * KiB),
			meaning:     "The size limit for a request's line and headers. A larger request, or one with over 1000 fields, gets a 431, or a 414 if its URL is too long.",
		},
		{
			name:        "max_connections",
			atStartOnly: true,
			value:       integer(1, 10_000_000).in(&c.MaxConnections),
			defaultText: "one for each 8k of memory_target beyond 20m, and at most half the limit on open files",
			meaning:     "The most client connections that may be open. A further connection gets a 503. If memory runs out first, idle connections are closed.",
		},
		{
			name:        "header_timeout",
			atStartOnly: true,
			value:       timeout.in(&c.HeaderTimeout).or(10 * time.Second),
			meaning:     "How long a client may take to finish a handshake or to send a request's headers. After that it gets a 408.",
		},
		{
			name:        "idle_timeout",
			atStartOnly: true,
			value:       timeout.in(&c.IdleTimeout).or(75 * time.Second),
			meaning:     "How long a connection is kept between requests.",
		},
		{
			name:        "stall_timeout",
			atStartOnly: true,
			value:       timeout.in(&c.StallTimeout).or(time.Minute),
			meaning:     "How long a client may make no progress in sending or reading a body. A slow client that keeps making progress is not disconnected.",
		},
		{
			name:    "drain_timeout",
			value:   duration(0, unlimited).in(&c.DrainTimeout).or(30 * time.Second),
			meaning: "How long requests in progress may take after SIGTERM.",
		},
		{
			name:    "handover_timeout",
			value:   duration(0, unlimited).in(&c.HandoverTimeout).or(time.Hour),
			meaning: "How long the old process may go on with its responses and tunnels after mse ctl restart. No other client waits for them.",
		},
	}
}

func (c *Clients) checkListeners(checker *checker, plain []string) {
	if len(c.TLSListen) > 0 && len(c.TLSCert) == 0 {
		checker.refuse(&c.TLSCert, "is required with tls_listen")
	}

	if len(c.TLSKey) > 0 && len(c.TLSKey) != len(c.TLSCert) {
		checker.refuse(&c.TLSKey, "must name one key for each of the %d certificates in tls_cert", len(c.TLSCert))
	}

	for _, address := range c.ProxyProtocol {
		if !slices.Contains(plain, address) && !slices.Contains(c.TLSListen, address) {
			checker.refuse(&c.ProxyProtocol, "%q is in neither listen nor tls_listen", address)
		}
	}

	if len(c.ProxyProtocol) > 0 && len(c.TrustedProxies) == 0 {
		checker.refuse(&c.ProxyProtocol, "needs trusted_proxies, as a PROXY header can claim any address")
	}
}
