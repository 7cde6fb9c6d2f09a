package backend

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

const maxRedirects = 10

// forwardedFields are, with the conditions, all that another host sees of a request. Listing what
// may go is the only way to hold back credentials in fields that we have never heard of.
var forwardedFields = []string{
	"Accept", "Accept-Encoding", "Accept-Language", "Range", "Cache-Control", "Pragma", "Origin", "User-Agent", "Via", "CDN-Loop",
}

// siteFields set state or ask for credentials. The client would apply them to the
// site that it asked, so they are removed from another host's response.
var siteFields = []string{"Set-Cookie", "WWW-Authenticate", "Strict-Transport-Security", "Alt-Svc", "Clear-Site-Data"}

// redirectChain follows the redirects of one fetch.
type redirectChain struct {
	backend *server // the server that gave the first response
	allowed []conf.HostPattern
	first   *Request

	server  *server // where the latest request went
	request *Request
	left    bool // the chain has been at another host

	inherited inheritance
}

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	default:
		return false
	}
}

func (r *Request) canFollowRedirects() bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.Body == nil && !r.Header.Has("Upgrade")
}

// followRedirects returns the first response of a chain that is not a redirect to an allowed host.
func (s *Set) followRedirects(ctx context.Context, choices *group, origin *server, request *Request, response *Response) (*Response, error) {
	chain := redirectChain{
		backend: origin,
		allowed: slices.Concat(choices.redirectHosts, origin.settings.FollowRedirects),
		first:   request,
		server:  origin,
		request: request,
	}

	for followed := 0; ; followed++ {
		location := chain.locationOf(response)

		if chain.server != origin {
			response.Header.Delete(siteFields...)

			// The client would resolve a relative Location against the wrong host.
			if location != nil {
				response.Header.Set("Location", location.String())
			}
		}

		if location == nil || !chain.allows(location) {
			if followed > 0 {
				chain.inherited.applyTo(response, chain.hasDroppedAuthorization(), s.heuristics)
			}

			return response, nil
		}

		chain.inherited.add(chain.request, response, chain.server == origin)
		response.Close()

		if followed == maxRedirects {
			origin.countFailure()

			return nil, fmt.Errorf("backend %s: more than %d redirects in a row", origin.settings.ID, maxRedirects)
		}

		chain.moveTo(location)

		var err error

		// The error names only the host, because the query of a signed URL is a secret.
		next := &group{members: []*server{chain.server}, retries: choices.retries}
		if response, _, err = s.fetchFrom(ctx, next, chain.request); err != nil {
			return nil, fmt.Errorf("after a redirect to %s: %w", location.Host, err)
		}
	}
}

// locationOf returns the absolute HTTP URL to which a response redirects, or nil.
func (c *redirectChain) locationOf(response *Response) *url.URL {
	reference := response.Header.Get("Location")
	if !isRedirect(response.Status) || reference == "" {
		return nil
	}

	host, prefix := c.server.hostAndPrefix(c.request)

	base, err := url.Parse(c.server.url.Scheme + "://" + host + prefix + c.request.Target)
	if err != nil {
		return nil
	}

	location, err := base.Parse(strings.ReplaceAll(reference, " ", "%20"))
	if err != nil || defaultPorts[location.Scheme] == "" || location.Hostname() == "" || !message.IsTarget(location.RequestURI()) {
		return nil
	}

	return location
}

// allows reports whether the chain may go on to a location.
func (c *redirectChain) allows(location *url.URL) bool {
	// The credentials in such a URL are meant for the client.
	if location.User != nil {
		return false
	}

	isOwn := c.isOwn(location)
	downgrades := !isOwn && c.server.tls != nil && location.Scheme == "http"

	return slices.ContainsFunc(c.allowed, func(pattern conf.HostPattern) bool {
		if downgrades && pattern.Scheme != "http" {
			return false
		}

		return matches(pattern, location) || isOwn && matches(pattern, c.backend.url)
	})
}

func matches(pattern conf.HostPattern, location *url.URL) bool {
	return pattern.Matches(location.Scheme, strings.ToLower(location.Hostname()), portOf(location))
}

func portOf(location *url.URL) string {
	return cmp.Or(location.Port(), defaultPorts[location.Scheme])
}

// isOwn reports whether a location is on the backend itself. The backend may call itself by its URL, or by the
// Host that it was sent. With that Host it may use the client's scheme, which it has from X-Forwarded-Proto.
func (c *redirectChain) isOwn(location *url.URL) bool {
	isAt := func(scheme, host string) bool {
		return location.Scheme == scheme && message.NormalHost(scheme, location.Host) == message.NormalHost(scheme, host)
	}

	own, sentHost := c.backend.url, c.backend.hostFor(c.first.Host)

	// Only the backend's own redirects are read by the Host, because the client chooses the Host. Otherwise
	// a client could name a target's host, and have that target's relative redirects go to the backend.
	return isAt(own.Scheme, own.Host) || c.server == c.backend && (isAt(own.Scheme, sentHost) || isAt(c.first.Scheme, sentHost))
}

// moveTo makes the request for a location. Credentials do not return once the chain has
// left the backend: another host must not choose what is fetched in the user's name.
func (c *redirectChain) moveTo(location *url.URL) {
	next := *c.request
	next.Target, next.verbatim = location.RequestURI(), true

	if c.isOwn(location) {
		c.server, next.Host = c.backend, c.backend.hostFor(c.first.Host)
	} else {
		c.server, next.Host, c.left = c.backend.targets.get(location), location.Host, true

		next.Inform = nil
		next.Header = slices.DeleteFunc(slices.Clone(next.Header), func(field message.Field) bool {
			return !semantics.IsCondition(field) && !slices.ContainsFunc(forwardedFields, field.Is)
		})
	}

	c.request = &next
}

func (c *redirectChain) hasDroppedAuthorization() bool {
	return c.left && c.first.Header.Has("Authorization")
}
