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

// server is one origin server.
type server struct {
	settings conf.Backend
	options  Options
	url      *url.URL
	prefix   string      // the URL's path, which goes before the path of every request
	named    bool        // its URL has a domain name
	tls      *tls.Config // nil for http

	slots chan struct{} // a semaphore for max_connections: each fetch in progress holds a slot
	pool  pool
	sick  atomic.Bool

	resolved atomic.Pointer[resolution] // the latest DNS answer; nil before the first periodic lookup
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

		if s.tls.RootCAs, err = loadRootCAs(settings.CAFile); err != nil {
			return nil, settings.Errorf("ca_file", "%v", err)
		}
	}

	return s, nil
}

// attempt sends the request at most once. After an error, sent tells whether the server may have acted on
// the request. A repeat takes a new connection: if the server has just closed one idle connection, it may
// be closing the others too.
func (s *server) attempt(ctx context.Context, request *Request, repeat bool) (response *Response, sent bool, err error) {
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

	if err := response.conn.roundTrip(ctx, request, response); err != nil {
		response.Close()
		return nil, true, err
	}

	return response, true, nil
}

func (s *server) newResponse(request *Request) *Response {
	return &Response{Backend: s.settings.ID, memory: request.Budget.NewClaim(), headMemory: request.Budget.NewClaim()}
}

// connect claims the fetch's memory, and gives the response a pooled or a new connection.
func (s *server) connect(ctx context.Context, request *Request, response *Response, fresh bool) (err error) {
	if !response.memory.Add(s.fetchCost(request)) {
		return errNoMemory
	}

	if !fresh {
		response.conn = s.pool.take(request.owner())
	}

	if response.conn == nil {
		response.conn, err = s.dial(ctx)
	}

	return err
}

func (s *server) takeSlot(ctx context.Context, request *Request) error {
	select {
	case s.slots <- struct{}{}:
		return nil
	default:
	}

	// The queue is in a class that is refused early, so that one slow server leaves memory for fetches
	// from the others.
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
