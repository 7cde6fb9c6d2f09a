package backend

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"

	"mse/pkg/proxy/internal/message"
)

// The errors of a fetch that callers need to tell apart.
var (
	ErrUnavailable = errors.New("no backend is available")
	ErrRequestBody = errors.New("the client did not finish its request")
	ErrOutsidePath = errors.New(`the request has "..", which could leave the path in the backend's URL`)
	ErrUnwanted    = errors.New("nobody waits for the fetch, and the backend has no free connection")
)

// Request is a request to a backend.
type Request struct {
	message.Request
	Backend string // the id of a backend or group; "" for the default
	Key     string // the cache key, by which a group with balance = "hash" picks a member

	// Inform, if not nil, receives interim responses.
	Inform func(status int, header message.Header)

	// Unwanted, if not nil, reports that no client waits for the response. Such a fetch continues while the
	// backend has connections to spare. Otherwise it gives way, and Fetch or Response.Read fails with
	// ErrUnwanted. Unwanted is called from other goroutines until the response is closed.
	Unwanted func() bool
}

// canRepeat reports whether sending the request twice is harmless. A body can be read only once.
func (r *Request) canRepeat() bool {
	return r.Body == nil && (r.IsSafe() || r.Method == http.MethodPut || r.Method == http.MethodDelete)
}

// Fetch sends a request and reads the head of the response, which the caller
// must close. The end of ctx ends the fetch, body and all.
func (s *Set) Fetch(ctx context.Context, request *Request) (*Response, error) {
	choices := s.groups[request.Backend]
	if choices == nil {
		return nil, ErrUnavailable
	}

	var failed []*server

	err := ErrUnavailable
	origin := choices.pick(request.Key, nil)

	for retries := choices.retries; origin != nil; {
		if origin.prefix != "" && hasDotDot(request.Path()) {
			return nil, ErrOutsidePath
		}

		response, sent, cause := origin.attempt(ctx, request, retries < choices.retries)
		if cause == nil {
			return response, nil
		}

		err = fmt.Errorf("backend %s: %w", origin.settings.ID, cause)
		if errors.Is(cause, errNoMemory) {
			s.options.Counters.Overloads.Add(1)
			return nil, err
		}

		if ctx.Err() != nil || errors.Is(cause, ErrRequestBody) || errors.Is(cause, ErrUnwanted) {
			return nil, err
		}

		s.options.Counters.BackendFailures.Add(1)

		// A request that never left can go to every other member, whatever its method.
		if sent {
			// An answer, however malformed, shows that the server has had the request.
			if retries == 0 || !request.canRepeat() || !errors.Is(cause, errNoResponse) {
				break
			}

			retries--
		}

		// With no other member left, the same one is asked again, unless it was out of reach or slow.
		failed = append(failed, origin)
		if next := choices.pick(request.Key, failed); next != nil || !sent || IsTimeout(cause) {
			origin = next
		}

		if origin != nil {
			s.options.Counters.BackendRetries.Add(1)
		}
	}

	return nil, err
}

// IsTimeout reports whether a fetch failed because a backend was too slow.
func IsTimeout(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}
