package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/budget"
)

// server is one origin.
type server struct {
	settings conf.Backend
	options  Options
	url      *url.URL
	prefix   string      // of every path
	named    bool        // its URL has a domain name
	tls      *tls.Config // nil for http

	slots chan struct{} // one is held for each request in progress
	pool  pool
	sick  atomic.Bool

	resolved atomic.Pointer[resolution] // nil until its name is looked up again
}

func newServer(settings conf.Backend, options Options) (*server, error) {
	location, err := url.Parse(settings.URL)
	if err != nil || location.Hostname() == "" || location.Scheme != "http" && location.Scheme != "https" {
		return nil, settings.Errorf("url", "%q is not a URL such as http://127.0.0.1:3000", settings.URL)
	}

	s := &server{
		settings: settings,
		options:  options,
		url:      location,
		prefix:   strings.TrimSuffix(location.EscapedPath(), "/"),
		named:    !isAddress(location.Host),
		slots:    make(chan struct{}, cmp.Or(settings.MaxConnections, options.MaxConnections)),
		pool:     pool{timeout: settings.IdleTimeout},
	}

	if location.Scheme == "https" {
		s.tls = &tls.Config{ServerName: location.Hostname(), ClientSessionCache: tls.NewLRUClientSessionCache(1)}

		if s.tls.RootCAs, err = loadAuthorities(settings.CAFile); err != nil {
			return nil, settings.Errorf("ca_file", "%v", err)
		}
	}

	return s, nil
}

// exchange sends the request at most once. If it fails, sent tells whether the
// server may have acted on it. A repeat takes a new connection: if the server has
// just closed one idle connection, it may be closing the others too.
func (s *server) exchange(ctx context.Context, request *Request, repeat bool) (response *Response, sent bool, err error) {
	if err := s.takeSlot(ctx, request); err != nil {
		return nil, false, err
	}

	response = s.newResponse(request)
	response.slots = s.slots

	if err := s.connect(ctx, request, response, repeat); err != nil {
		response.Close()
		return nil, false, err
	}

	s.options.Counters.BackendRequests.Add(1)

	if err := response.link.roundTrip(ctx, request, response); err != nil {
		response.Close()
		return nil, true, err
	}

	return response, true, nil
}

func (s *server) newResponse(request *Request) *Response {
	return &Response{Backend: s.settings.ID, memory: request.Budget.NewClaim(), headMemory: request.Budget.NewClaim()}
}

// connect gives the response its memory and its connection.
func (s *server) connect(ctx context.Context, request *Request, response *Response, fresh bool) (err error) {
	if !response.memory.Add(s.fetchCost(request)) {
		return errNoMemory
	}

	if !fresh {
		response.link = s.pool.take(request.owner())
	}

	if response.link == nil {
		response.link, err = s.dial(ctx)
	}

	return err
}

func (s *server) takeSlot(ctx context.Context, request *Request) error {
	select {
	case s.slots <- struct{}{}:
		return nil
	default:
	}

	// The queue for one slow server must leave memory for fetches from the others.
	place := request.Budget.NewClaim()
	if !place.Add(budget.Lasting, waitingCost) {
		return errNoMemory
	}
	defer place.Release()

	select {
	case s.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(s.settings.FirstByteTimeout):
		return fmt.Errorf("%w: all %d connections are in use", ErrUnavailable, cap(s.slots))
	}
}
