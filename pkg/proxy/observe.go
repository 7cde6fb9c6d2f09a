package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/rules"
	"mse/pkg/proxy/internal/watch"
)

// Lookup tells what is stored for a GET, or why nothing is. It changes nothing, and asks no backend.
func (s *Server) Lookup(described observe.LookupRequest) (observe.Lookup, error) {
	request, err := lookupRequest(described)
	if err != nil {
		return observe.Lookup{}, observe.Refuse(err)
	}

	return s.cache.Inspect(request, described.ShowSecrets)
}

// lookupRequest returns the request that the front end would make of a description.
func lookupRequest(described observe.LookupRequest) (*message.Request, error) {
	request, err := parseURL(described.URL)
	if err != nil {
		return nil, err
	}

	if request.Peer, err = netip.ParseAddr(cmp.Or(described.Client, "127.0.0.1")); err != nil {
		return nil, fmt.Errorf("the client %q is not an IP address", described.Client)
	}

	request.Method, request.Protocol, request.Scheme = http.MethodGet, "HTTP/1.1", cmp.Or(request.Scheme, "http")
	request.Peer = request.Peer.Unmap()
	request.Client = request.Peer

	for _, field := range described.Headers {
		isHost := strings.EqualFold(field.Name, "Host")

		switch {
		case !httpguts.ValidHeaderFieldName(field.Name):
			return nil, fmt.Errorf("%q is not the name of a header", field.Name)
		case !httpguts.ValidHeaderFieldValue(field.Value), isHost && !httpguts.ValidHostHeader(field.Value):
			return nil, fmt.Errorf("the value of %s has a character that is not allowed there", field.Name)
		case isHost:
			request.Host = field.Value
		default:
			request.Header.Add(field.Name, field.Value)
		}
	}

	if request.Host == "" {
		return nil, errors.New("the host is part of the key, so give a whole URL such as http://example.com/a, or a Host header")
	}

	return request, nil
}

// WatchLog starts to record transactions. The caller must close the feed.
func (s *Server) WatchLog(request observe.LogRequest) (observe.LogFeed, error) {
	var filter watch.Filter

	if request.When != "" {
		var err error
		if filter, err = rules.CompileFilter(request.When); err != nil {
			return nil, observe.Refuse(fmt.Errorf("when: %w", err))
		}
	}

	log, err := s.cache.Watchers.NewLog(filter, request.ShowSecrets)
	if err != nil {
		return nil, err
	}

	return log, nil
}

// WatchTop starts to count requests by URL. The caller must close the feed.
func (s *Server) WatchTop(request observe.TopRequest) (observe.TopFeed, error) {
	ranking, err := s.cache.Watchers.NewRanking(request)
	if err != nil {
		return nil, err
	}

	return ranking, nil
}
