package conf

import (
	"cmp"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// HostPattern selects the hosts to which a redirect is followed. It is written [SCHEME://]HOST[:PORT].
type HostPattern struct {
	Scheme string // "http", "https", or "" for both
	Host   string // in lower case: a name, an IP address, or "*." and a domain for all names below that domain
	Port   string // "" for any
}

var (
	hostPattern = textAs(`a host such as "cdn.example", "*.cdn.example" or "http://10.0.0.1:9000"`, parseHostPattern, HostPattern.String)

	domainPattern = regexp.MustCompile(`^(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)
)

func parseHostPattern(text string) (HostPattern, bool) {
	var pattern HostPattern

	authority := strings.ToLower(text)
	if scheme, rest, found := strings.Cut(authority, "://"); found {
		if pattern.Scheme, authority = scheme, rest; scheme != "http" && scheme != "https" {
			return pattern, false
		}
	}

	parts := url.URL{Host: authority}
	pattern.Host, pattern.Port = parts.Hostname(), parts.Port()

	_, addressError := netip.ParseAddr(pattern.Host)
	port, portError := strconv.ParseUint(cmp.Or(pattern.Port, "1"), 10, 16)
	validHost := addressError == nil || domainPattern.MatchString(pattern.Host)
	validPort := portError == nil && port > 0 && !strings.HasPrefix(pattern.Port, "0")

	// The comparison refuses what the split has dropped or misread, such as an IPv6 address without brackets.
	return pattern, validHost && validPort && pattern.String() == strings.ToLower(text)
}

// String returns the pattern as it is written.
func (p HostPattern) String() string {
	text := p.Host
	if strings.Contains(text, ":") {
		text = "[" + text + "]"
	}

	if p.Scheme != "" {
		text = p.Scheme + "://" + text
	}

	if p.Port != "" {
		text += ":" + p.Port
	}

	return text
}

// Matches reports whether the pattern covers a scheme, a host in lower case, and a port.
func (p HostPattern) Matches(scheme, host, port string) bool {
	if p.Scheme != "" && p.Scheme != scheme || p.Port != "" && p.Port != port {
		return false
	}

	if suffix, isWildcard := strings.CutPrefix(p.Host, "*"); isWildcard {
		_, err := netip.ParseAddr(host)

		return err != nil && len(host) > len(suffix) && strings.HasSuffix(host, suffix)
	}

	return host == p.Host
}
