package backend

import (
	"context"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"time"
)

// WindowProbe finds a server healthy while enough of its latest results are good, as Varnish's probes do.
type WindowProbe struct {
	Request           string // all that is sent
	Status            int
	Timeout, Interval time.Duration

	Window, Threshold int // at most 64
	Initial           int // the results that count as good at the start

	// TrustedAtFirst has the server used until its first result, so that a start or a reload fails no request.
	TrustedAtFirst bool
}

func (p *WindowProbe) isMet(results uint64) bool {
	return bits.OnesCount64(results&(1<<p.Window-1)) >= p.Threshold
}

// startWindow sets the server's state before its first probe. It takes over the results that
// the same probe of the same server had before a reload.
func (s *server) startWindow(previous *Set) {
	results, trusted := uint64(1)<<s.window.Initial-1, s.window.TrustedAtFirst

	if previous != nil {
		if index := slices.IndexFunc(previous.servers, s.isProbedLike); index >= 0 && previous.servers[index].probed.Load() {
			results, trusted = previous.servers[index].results.Load(), false
		}
	}

	s.results.Store(results)
	s.setSick(!trusted && !s.window.isMet(results))
}

func (s *server) isProbedLike(other *server) bool {
	return other.window != nil && *other.window == *s.window && other.settings.URL == s.settings.URL && other.settings.Socket == s.settings.Socket
}

// checkWindow probes once, and judges the server anew.
func (s *server) checkWindow(ctx context.Context) {
	err := s.sendProbe(ctx)
	if ctx.Err() != nil {
		return
	}

	results := s.results.Load() << 1
	if err == nil {
		results |= 1
	}

	s.results.Store(results)
	s.probed.Store(true)
	s.record.noteProbe(err)

	switch healthy := s.window.isMet(results); {
	case healthy && s.sick.Load():
		s.options.Logger.Info("backend is healthy", "backend", s.settings.ID)
		s.setSick(false)
	case !healthy && !s.sick.Load():
		s.options.Logger.Warn("backend is sick", "backend", s.settings.ID, "error", err)
		s.setSick(true)
	}
}

func (s *server) sendProbe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.window.Timeout)
	defer cancel()

	fresh, err := s.dial(ctx, s.window.Timeout)
	if err != nil {
		return err
	}

	defer fresh.close()
	defer context.AfterFunc(ctx, fresh.close)()

	var response Response

	if _, err = io.WriteString(fresh.stream, s.window.Request); err == nil {
		err = response.readHead(fresh.reader)
	}

	switch {
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("no response within %v", s.window.Timeout)
	case err != nil:
		return err
	case response.Status != s.window.Status:
		return fmt.Errorf("status %d", response.Status)
	default:
		return nil
	}
}
