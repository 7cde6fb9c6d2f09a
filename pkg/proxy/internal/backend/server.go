package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"mse/pkg/conf"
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

// exchange makes one attempt. If it fails, sent tells whether the server may have acted on it.
func (s *server) exchange(ctx context.Context, request *Request) (response *Response, sent bool, err error) {
	if err := s.takeSlot(ctx); err != nil {
		return nil, false, err
	}

	defer func() {
		if err != nil {
			<-s.slots
		} else {
			response.slots = s.slots
		}
	}()

	if idle := s.pool.take(); idle != nil {
		s.options.Counters.BackendRequests.Add(1)

		// The server may have closed it just as the request left.
		response, err = idle.roundTrip(ctx, request)
		if !errors.Is(err, errNoResponse) || !request.canRepeat() {
			return response, true, err
		}
	}

	fresh, err := s.dial(ctx)
	if err != nil {
		return nil, false, err
	}

	s.options.Counters.BackendRequests.Add(1)
	response, err = fresh.roundTrip(ctx, request)

	return response, true, err
}

func (s *server) takeSlot(ctx context.Context) error {
	select {
	case s.slots <- struct{}{}:
		return nil
	default:
	}

	select {
	case s.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(s.settings.FirstByteTimeout):
		return fmt.Errorf("%w: all %d connections are in use", ErrUnavailable, cap(s.slots))
	}
}
