package backend

import (
	"net/netip"
	"net/url"
	"strings"
)

// hostAndPrefix returns the Host header to send with a request, and the path to put before its target.
func (s *server) hostAndPrefix(request *Request) (host, prefix string) {
	if request.verbatim || s.literal {
		return request.Host, ""
	}

	return s.hostFor(request.Host), s.prefix
}

// hostFor returns the Host header to send, given the client's. A client that addressed the cache by IP
// address or as localhost has named no site, so the host of the backend's URL is sent.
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

// hasDotDot reports whether a path has a segment that some server would read as "..". A path that cannot
// be decoded counts too.
func hasDotDot(path string) bool {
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
