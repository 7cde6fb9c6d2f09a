package backend

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"mse/pkg/proxy/internal/message"
)

// probe checks the server's health at intervals until ctx ends.
func (s *server) probe(ctx context.Context) {
	settings := s.settings.Probe

	// streak counts the results in a row that contradict the current state. It starts high so that the
	// first probe decides alone.
	streak := max(settings.Rise, settings.Fall)

	check := func() {
		err := s.probeOnce(ctx)
		if ctx.Err() != nil {
			return
		}

		s.record.noteProbe(err)
		streak++

		switch sick := s.sick.Load(); {
		case sick == (err != nil):
			streak = 0
		case sick && streak >= settings.Rise:
			s.options.Logger.Info("backend is healthy", "backend", s.settings.ID)
			s.setSick(false)
			streak = 0
		case !sick && streak >= settings.Fall:
			s.options.Logger.Warn("backend is sick", "backend", s.settings.ID, "error", err)
			s.setSick(true)
			streak = 0
		}
	}

	s.keepProbing(ctx, settings.Interval, check)
}

func (s *server) keepProbing(ctx context.Context, interval time.Duration, check func()) {
	check()
	every(ctx, interval, check)

	// A reload or a stop has retired this server, so it leaves the gauge.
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

// probeOnce opens a new connection, because a server may still serve old connections while it accepts no
// new ones.
func (s *server) probeOnce(ctx context.Context) error {
	settings := s.settings.Probe

	ctx, cancel := context.WithTimeout(ctx, settings.Timeout)
	defer cancel()

	fresh, err := s.dial(ctx, s.settings.ConnectTimeout)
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
