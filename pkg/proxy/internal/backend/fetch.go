package backend

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"

	"mse/pkg/proxy/internal/message"
)

// The errors of a fetch that callers need to tell apart.
var (
	ErrUnavailable = errors.New("no backend is available")
	ErrRequestBody = errors.New("the client did not finish its request")
	ErrOutsidePath = errors.New(`the request has "..", which could leave the path in the backend's URL`)
	ErrUnwanted    = errors.New("nobody waits for the fetch, and the backend has no free connection")
)

var errOutOfService = fmt.Errorf("%w: each is sick or drained", ErrUnavailable)

// Request is a request to a backend.
type Request struct {
	message.Request
	Backend string // the id of a backend or group; "" for the default
	Key     string // the cache key, by which a group with balance = "hash" picks a member

	Timeouts Timeouts

	// BodyUsed is set once Body has begun to be read.
	BodyUsed bool

	// Inform, if not nil, receives interim responses.
	Inform func(status int, header message.Header)

	// Unwanted, if not nil, reports that no client waits for the response. Such a fetch continues while the
	// backend has connections to spare. Otherwise it gives way, and Fetch or Response.Read fails with
	// ErrUnwanted. Unwanted is called from other goroutines until the response is closed.
	Unwanted func() bool

	verbatim bool // Host and Target come from a redirect, and are sent as they are
}

// canRepeat reports whether sending the request twice is harmless. A body can be read only once.
func (r *Request) canRepeat() bool {
	return r.Body == nil && (r.IsSafe() || r.Method == http.MethodPut || r.Method == http.MethodDelete)
}

// Fetch sends a request and reads the head of the response, which the caller must close. It retries
// and follows redirects as the backend's settings say. The end of ctx ends the fetch, body and all.
func (s *Set) Fetch(ctx context.Context, request *Request) (*Response, error) {
	choices := s.groups[request.Backend]
	if choices == nil {
		s.options.Counters.BackendsUnhealthy.Add(1)

		return nil, ErrUnavailable
	}

	response, origin, err := s.fetchFrom(ctx, choices, request)
	if err != nil || origin.targets == nil || !isRedirect(response.Status) || !request.canFollowRedirects() {
		return response, err
	}

	return s.followRedirects(ctx, choices, origin, request, response)
}

// fetchFrom returns a response from a group, and the member that gave it. After one of the group's retry_statuses
// it asks the other members, each once. The last response is returned if no better one comes.
func (s *Set) fetchFrom(ctx context.Context, choices *group, request *Request) (*Response, *server, error) {
	tries := tries{choices: choices, retries: choices.retries}

	first := choices.pick(request.Key, nil)
	if first == nil {
		s.options.Counters.BackendsUnhealthy.Add(1)

		for _, member := range choices.members {
			member.record.Unhealthy.Add(1)
		}

		return nil, nil, errOutOfService
	}

	response, origin, err := s.firstResponse(ctx, &tries, first, request)

	for err == nil && slices.Contains(choices.retryStatuses, response.Status) && request.canRepeat() {
		tries.excluded = append(tries.excluded, origin)

		next := choices.pick(request.Key, tries.excluded)
		if next == nil {
			break
		}

		// The response stays open in case no other comes. It must not keep its slot while the
		// request waits for another, or two full members could each wait for the other.
		response.slot.release()
		s.options.Counters.BackendRetries.Add(1)

		newer, member, failure := s.firstResponse(ctx, &tries, next, request)
		if failure != nil && ctx.Err() == nil && !errors.Is(failure, ErrUnwanted) {
			break
		}

		response.Close()
		response, origin, err = newer, member, failure
	}

	return response, origin, err
}

// tries is what one request has used up of a group.
type tries struct {
	choices  *group
	excluded []*server // the members that have failed the request
	retries  int       // how often it may still be repeated after getting no response
}

// firstResponse asks origin, and after a failure other members, until one responds with any status.
func (s *Set) firstResponse(ctx context.Context, tries *tries, origin *server, request *Request) (*Response, *server, error) {
	err := ErrUnavailable

	for origin != nil {
		if _, prefix := origin.hostAndPrefix(request); prefix != "" && hasDotDot(request.Path()) {
			return nil, nil, ErrOutsidePath
		}

		response, sent, cause := origin.attempt(ctx, request, tries.retries < tries.choices.retries)
		if cause == nil {
			return response, origin, nil
		}

		err = fmt.Errorf("backend %s: %w", origin.settings.ID, cause)
		if errors.Is(cause, errNoMemory) {
			s.options.Counters.Overloads.Add(1)
			break
		}

		if ctx.Err() != nil || errors.Is(cause, ErrRequestBody) || errors.Is(cause, ErrUnwanted) {
			break
		}

		origin.countFailure()

		// A request that was never sent can go to every other member, whatever its method.
		if sent {
			// A response, however malformed, shows that the server has had the request.
			if tries.retries == 0 || !request.canRepeat() || !errors.Is(cause, errNoResponse) {
				break
			}

			tries.retries--
		}

		// With no other member left, the same member is asked again, unless it was unreachable or slow.
		tries.excluded = append(tries.excluded, origin)
		if next := tries.choices.pick(request.Key, tries.excluded); next != nil || !sent || IsTimeout(cause) {
			origin = next
		}

		if origin != nil {
			s.options.Counters.BackendRetries.Add(1)
		}
	}

	return nil, nil, err
}

// IsTimeout reports whether a fetch failed because a backend was too slow.
func IsTimeout(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}
