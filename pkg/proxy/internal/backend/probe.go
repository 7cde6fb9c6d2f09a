package backend

import (
	"context"
	"fmt"
	"net/http"

	"mse/pkg/proxy/internal/message"
)

// probe follows the server's health until ctx ends.
func (s *server) probe(ctx context.Context) {
	settings := s.settings.Probe

	// The first result stands alone: there is nothing to weigh it against.
	contrary := max(settings.Rise, settings.Fall)

	check := func() {
		err := s.probeOnce(ctx)
		contrary++

		switch sick := s.sick.Load(); {
		case ctx.Err() != nil:
		case sick == (err != nil):
			contrary = 0
		case sick && contrary >= settings.Rise:
			s.options.Logger.Info("backend is healthy", "backend", s.settings.ID)
			s.setSick(false)
			contrary = 0
		case !sick && contrary >= settings.Fall:
			s.options.Logger.Warn("backend is sick", "backend", s.settings.ID, "error", err)
			s.setSick(true)
			contrary = 0
		}
	}

	check()
	every(ctx, settings.Interval, check)

	// The gauge counts the backends of the configuration in force.
	if s.sick.Load() {
		s.options.Counters.SickBackends.Add(-1)
	}
}

func (s *server) setSick(sick bool) {
	switch was := s.sick.Swap(sick); {
	case sick && !was:
		s.options.Counters.SickBackends.Add(1)
	case was && !sick:
		s.options.Counters.SickBackends.Add(-1)
	}
}

// probeOnce uses a connection of its own, as a server may keep old ones and accept none.
func (s *server) probeOnce(ctx context.Context) error {
	settings := s.settings.Probe

	ctx, cancel := context.WithTimeout(ctx, settings.Timeout)
	defer cancel()

	fresh, err := s.dial(ctx)
	if err != nil {
		return err
	}

	request := &Request{Request: message.Request{
		Method: http.MethodGet,
		Host:   s.url.Host,
		Target: settings.Path,
		Header: message.Header{{Name: "User-Agent", Value: "mse probe"}, {Name: "Connection", Value: "close"}},
	}}

	response := s.newResponse(request)
	if err := fresh.roundTrip(ctx, request, response); err != nil {
		return err
	}

	response.reusable = false
	response.Close()

	if response.Status == settings.Status || settings.Status == 0 && response.Status < http.StatusBadRequest {
		return nil
	}

	return fmt.Errorf("status %d", response.Status)
}
