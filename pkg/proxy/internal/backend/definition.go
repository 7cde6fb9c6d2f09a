package backend

import (
	"cmp"
	"errors"
	"time"

	"mse/pkg/conf"
)

// Definition is a server that a policy declares, in addition to the servers in the configuration.
type Definition struct {
	conf.Backend

	// Window, if not nil, is its probe.
	Window *WindowProbe

	// Literal leaves more to the policy. The Host is sent as it is, a fetch beyond MaxConnections
	// fails instead of waiting, a 204 with a body is an error, and a request is repeated only if an
	// idle connection turns out closed.
	Literal bool
}

// Timeouts are the limits on one fetch. Zero leaves a limit to the server's settings.
type Timeouts struct {
	Connect, FirstByte, BetweenBytes time.Duration
}

func (s *server) timeoutsFor(request *Request) Timeouts {
	return Timeouts{
		Connect:      cmp.Or(request.Timeouts.Connect, s.settings.ConnectTimeout),
		FirstByte:    cmp.Or(request.Timeouts.FirstByte, s.settings.FirstByteTimeout),
		BetweenBytes: cmp.Or(request.Timeouts.BetweenBytes, s.settings.BetweenBytesTimeout),
	}
}

// IsHealthy reports whether a server, or any member of a group, passes its probe and is not drained.
func (s *Set) IsHealthy(id string) bool {
	if choices := s.groups[id]; choices != nil {
		for _, member := range choices.members {
			if member.isInService() {
				return true
			}
		}
	}

	return false
}

// finalError is a failure after which the request is not repeated.
type finalError struct {
	error
}

func (e finalError) Is(target error) bool {
	return target != errNoResponse && errors.Is(e.error, target)
}
