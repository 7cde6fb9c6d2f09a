package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/url"
	"strings"
	"sync/atomic"

	"mse/pkg/conf"
)

// server is one origin server.
type server struct {
	settings conf.Backend
	options  Options
	url      *url.URL
	prefix   string      // the URL's path, which goes before the path of every request
	named    bool        // its URL has a domain name
	tls      *tls.Config // nil for http

	slots  *slots
	pool   pool
	sick   atomic.Bool
	record *record

	literal bool // see Definition
	window  *WindowProbe
	results atomic.Uint64 // of that probe, a bit for each, with the latest lowest
	probed  atomic.Bool   // it has had a result

	targets  *targetTable // nil unless its redirects may be followed
	isTarget bool         // it is in another server's targetTable, and counts in that server's record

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
		slots:    newSlots(cmp.Or(settings.MaxConnections, options.MaxConnections)),
		pool:     pool{timeout: settings.IdleTimeout, size: maxIdle},
		record:   new(record),
	}

	if location.Scheme == "https" {
		s.tls = newTLSConfig(location.Hostname(), nil)

		if s.tls.RootCAs, err = loadRootCAs(settings.CAFile, x509.NewCertPool()); err != nil {
			return nil, settings.Errorf("ca_file", "%v", err)
		}
	}

	return s, nil
}

// attempt sends the request at most once. After an error, sent tells whether the server may have acted on
// the request. A repeat takes a new connection: if the server has just closed one idle connection, it may
// be closing the others too.
func (s *server) attempt(ctx context.Context, request *Request, repeat bool) (response *Response, sent bool, err error) {
	patience := s.settings.FirstByteTimeout
	if s.literal && s.settings.MaxConnections > 0 {
		patience = 0
	}

	response = s.newResponse(request)
	response.meter = s.record.startMeter()

	if err := s.slots.acquire(ctx, request, patience); err != nil {
		if errors.Is(err, ErrUnavailable) {
			s.record.Busy.Add(1)
			s.options.Counters.BackendsBusy.Add(1)
		}

		response.Close()

		return nil, false, err
	}

	response.slot.from = s.slots

	if err := s.connect(ctx, request, response, repeat); err != nil {
		response.Close()
		return nil, false, err
	}

	s.options.Requests.Add(response.meter.stripe, 1)

	if request.Unwanted != nil {
		response.slot.yieldWhenUnwanted(request.Unwanted, response.conn)
	}

	wasIdle := !response.conn.idleSince.IsZero()
	if wasIdle {
		s.options.Counters.BackendReuses.Add(response.meter.stripe, 1)
	}

	if err := response.conn.roundTrip(ctx, request, response); err != nil {
		response.Close()

		if s.literal && !wasIdle && errors.Is(err, errNoResponse) {
			err = finalError{err}
		}

		return nil, true, response.explain(err)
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
		response.conn, err = s.dial(ctx, s.timeoutsFor(request).Connect)
	}

	return err
}

// countFailure counts a request that the server did not answer.
func (s *server) countFailure() {
	s.record.Failures.Add(1)
	s.options.Counters.BackendFailures.Add(1)
}
