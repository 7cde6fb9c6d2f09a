package proxy

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/ban"
	"mse/pkg/proxy/internal/message"
)

// ErrBadURL is the error of a purge whose argument is neither a URL nor a path.
var ErrBadURL = errors.New("not a URL such as http://example.com/a?b, nor a path such as /a?b")

// CompileBan is the engine.BanCompiler for the objects that a Server stores.
func CompileBan(expression string) (engine.BanTest, error) {
	return ban.Compile(expression)
}

// Purge purges all variants of a URL under http and https, or of a path on every host. It returns the
// number of objects once the purge is durable. For a path, that number covers only the hosts that the
// server has seen since Start.
func (s *Server) Purge(url string, mode engine.PurgeMode) (int, error) {
	request, err := parseURL(url)

	switch {
	case err != nil:
		return 0, err
	case request.Host == "":
		return s.cache.Invalidator.PurgePath(s.cache.Policy(), request.Target, mode)
	default:
		return s.cache.Invalidator.PurgeURL(s.cache.Policy(), request, mode)
	}
}

// parseURL returns a request with the parts of a URL. A path gives a request without a scheme and a host.
func parseURL(url string) (*message.Request, error) {
	url, _, _ = strings.Cut(url, "#")
	if message.IsTarget(url) {
		return &message.Request{Target: url}, nil
	}

	// The target must stay as it is spelled, which net/url does not promise.
	scheme, rest, _ := strings.Cut(url, "://")
	scheme = strings.ToLower(scheme)

	hostEnd := strings.IndexAny(rest+"/", "/?")
	host, target := rest[:hostEnd], "/"+strings.TrimPrefix(rest[hostEnd:], "/")

	if scheme != "http" && scheme != "https" || host == "" || !httpguts.ValidHostHeader(host) || !message.IsTarget(target) {
		return nil, fmt.Errorf("%q is %w", url, ErrBadURL)
	}

	return &message.Request{Scheme: scheme, Host: message.NormalHost(scheme, host), Target: target}, nil
}

// PurgeTags purges the objects with any of the tags. It returns their number once the purge is durable.
func (s *Server) PurgeTags(tags []string, mode engine.PurgeMode) (int, error) {
	return s.cache.Invalidator.PurgeTags(tags, mode)
}

// Ban removes the objects that an expression selects, and returns once the ban is durable. An expression
// that does not compile gives engine.ErrBadBan.
func (s *Server) Ban(expression string) error {
	return s.cache.Invalidator.Ban(expression)
}
