package backend

import (
	"net/netip"
	"net/url"
	"strings"
)

// hostFor returns the Host header for a client's. A client that reached the
// cache by its bare address has named no site, so the backend's own is meant.
func (s *server) hostFor(host string) string {
	switch {
	case s.settings.HostHeader != "":
		return s.settings.HostHeader
	case s.named && isAddress(host):
		return s.url.Host
	default:
		return host
	}
}

func isAddress(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	_, err := netip.ParseAddr(name)

	return err == nil || name == "localhost"
}

// climbs reports whether a path has a segment that some server would take for "..".
func climbs(path string) bool {
	plain, err := url.PathUnescape(path)
	if err != nil {
		return true
	}

	for segment := range strings.FieldsFuncSeq(plain, func(r rune) bool { return r == '/' || r == '\\' }) {
		if name, _, _ := strings.Cut(segment, ";"); name == ".." {
			return true
		}
	}

	return false
}
