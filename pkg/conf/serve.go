package conf

import (
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"mse/pkg/conf/internal/syntax"
)

// Serve holds the settings of the server.
type Serve struct {
	Listen         []string // each "host:port", or the absolute path of a Unix socket
	Admin          string   // likewise; "" for no admin API
	AdminTokenFile string
	Metrics        string // "host:port"; "" for none
	PurgeAllow     []netip.Prefix
	VCL            string // the absolute path of the program that steers the cache; "" if the rules do

	Clients
	Caching
	Logging
}

var (
	tcpAddress = textWhere(`an address such as "127.0.0.1:8080"`, isTCPAddress)

	// socketAddress is "host:port", or else a path, which is made absolute.
	socketAddress = codec[string]{
		allowed: `an address such as "127.0.0.1:8080" or the path of a Unix socket`,
		parse: func(d *decoder, node *syntax.Node) (string, bool) {
			if strings.Contains(node.Text, ":") && !strings.Contains(node.Text, "/") {
				return tcpAddress.parse(d, node)
			}

			path, ok := filePath.parse(d, node)
			onlyNumbers := strings.Trim(node.Text, "0123456789.") == ""

			return path, ok && !onlyNumbers && !strings.Contains(node.Text, "://")
		},
		format: text.format,
	}

	network = textAs(`an IP address or a network such as "10.0.0.0/8"`, ParseNetwork, netip.Prefix.String)
)

func isTCPAddress(address string) bool {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}

	return err == nil
}

// ParseNetwork reads a network in CIDR notation. A bare address is read as a network of that one address.
func ParseNetwork(text string) (netip.Prefix, bool) {
	if !strings.Contains(text, "/") {
		address, err := netip.ParseAddr(text)

		return netip.PrefixFrom(address, address.BitLen()), err == nil
	}

	prefix, err := netip.ParsePrefix(text)

	return prefix.Masked(), err == nil
}

func (s *Serve) keys() []key {
	return slices.Concat(s.addressKeys(), s.listenerKeys(), s.limitKeys(), s.handlingKeys(), s.freshnessKeys(), s.loggingKeys())
}

func (s *Serve) addressKeys() []key {
	return []key{
		{
			name:        "listen",
			atStartOnly: true,
			value:       listOf(socketAddress).in(&s.Listen).or([]string{"127.0.0.1:8080"}),
			meaning:     "The addresses on which clients connect.",
		},
		{
			name:        "admin",
			atStartOnly: true,
			value:       socketAddress.in(&s.Admin),
			meaning:     "The address of the admin API, which mse ctl and mse stat use. A Unix socket gets mode 0600; a TCP address needs admin_token_file.",
		},
		{
			name:        "admin_token_file",
			atStartOnly: true,
			value:       filePath.in(&s.AdminTokenFile),
			meaning:     "A file with the secret token that admin requests over TCP must send.",
		},
		{
			name:        "metrics",
			atStartOnly: true,
			value:       tcpAddress.in(&s.Metrics),
			meaning:     "The address that serves /metrics and /healthz, read-only and without a token.",
		},
		{
			name:    "vcl",
			value:   filePath.in(&s.VCL),
			meaning: "A VCL program that steers the cache in place of [[rules]]; see mse-vcl(7). With it, default_ttl is 120s by default, default_grace 10s and default_keep 0.",
		},
		{
			name:    "purge_allow",
			value:   listOf(network).in(&s.PurgeAllow),
			meaning: "The client addresses that may send PURGE. By default none may, not even localhost: behind a local proxy, every client looks local.",
		},
	}
}

func (s *Serve) check(c *checker) {
	if s.Admin != "" && !filepath.IsAbs(s.Admin) && !c.isSet(&s.AdminTokenFile) {
		c.refuse(&s.Admin, "a TCP address needs admin_token_file; or name a Unix socket")
	}

	if s.DefaultBackend != "" {
		c.findBackend(&s.DefaultBackend, s.DefaultBackend)
	}

	s.checkListeners(c, s.Listen)
}
