// Package download gets ranges of one version of a body from its origin.
//
// Each answer is checked against the version, so bytes of two versions are never
// joined, even if the origin ignores If-Range. A transfer that breaks off is resumed while it makes
// progress. The package owns the backend responses that it opens, and does not touch the engine.
package download

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// ErrChanged says that the origin no longer has the version that was asked for.
var ErrChanged = errors.New("the origin has another version now")

// StatusError is an answer that brings no bytes and says nothing of the version, such as a 403 or a 503.
type StatusError int

func (s StatusError) Error() string {
	return fmt.Sprintf("the origin answered a request for a range with %d", int(s))
}

// Fetcher sends requests to backends, as a backend.Set does.
type Fetcher interface {
	Fetch(context.Context, *backend.Request) (*backend.Response, error)
}

// Source is where one version of a body can be had. It is safe for concurrent use, and outlives its client.
type Source struct {
	backends Fetcher
	counters *counter.HTTP
	request  backend.Request
	version  semantics.Version

	// unconditional means that If-Range has spoiled an answer, and is left out from now on.
	unconditional atomic.Bool
}

// NewSource copies a request that would get the version.
func NewSource(backends Fetcher, counters *counter.HTTP, request *backend.Request, version semantics.Version) *Source {
	s := &Source{backends: backends, counters: counters, request: *request, version: version.Clone()}
	s.request.Request, s.request.Key, s.request.Inform = *request.Clone(), strings.Clone(request.Key), nil
	s.request.Method, s.request.Body = http.MethodGet, nil

	header := &s.request.Header
	*header = slices.DeleteFunc(*header, semantics.IsCondition)
	header.Delete("Range", "Accept-Encoding")

	if version.Coding != "" {
		header.Add("Accept-Encoding", s.version.Coding)
	}

	return s
}

// Open asks for a part of the body. An End of message.UnknownLength means the whole rest.
// isUnwanted, which may be nil, is the requests' backend.Request.Unwanted.
func (s *Source) Open(ctx context.Context, part semantics.Range, isUnwanted func() bool) (*Body, error) {
	body := &Body{source: s, ctx: ctx, unwanted: isUnwanted, position: part.Start, end: part.End}
	if err := body.ask(); err != nil {
		return nil, err
	}

	return body, nil
}

// Continue takes over a response that carries that part of the body.
func (s *Source) Continue(ctx context.Context, response *backend.Response, part semantics.Range) *Body {
	return &Body{
		source: s, ctx: ctx, response: response, unwanted: s.request.Unwanted,
		arrived: part.Start, position: part.Start, end: part.End, asked: part.Start,
	}
}

// fetch returns a response of the right version, and the offset at which its body begins.
func (s *Source) fetch(ctx context.Context, part semantics.Range, isUnwanted func() bool) (response *backend.Response, start int64, err error) {
	request := s.request
	request.Unwanted = isUnwanted
	request.Header = append(slices.Clip(request.Header), message.Field{Name: "Range", Value: part.Specifier()})

	conditional := !s.unconditional.Load()
	if conditional {
		request.Header.Add("If-Range", s.version.Validator)
	}

	if response, err = s.backends.Fetch(ctx, &request); err != nil {
		return nil, 0, err
	}

	if conditional && s.isSpoiledByIfRange(response, part) {
		response.Close()
		s.unconditional.Store(true)

		return s.fetch(ctx, part, isUnwanted)
	}

	if start, err = s.check(response); err == nil && start > part.Start {
		err = errors.New("the origin sent another range than was asked for")
	}

	if err != nil {
		response.Close()
		return nil, 0, err
	}

	return response, start, nil
}

// isSpoiledByIfRange reports whether a request without If-Range may get a better answer. After If-Range, a 206 may
// leave out the fields that show its version (RFC 9110, 15.3.7). And some origins never find If-Range to match.
func (s *Source) isSpoiledByIfRange(response *backend.Response, asked semantics.Range) bool {
	switch header := response.Header; response.Status {
	case http.StatusPartialContent:
		return !semantics.HasValidator(header) || s.version.Coding != "" && !header.Has("Content-Encoding")
	case http.StatusOK:
		return asked.Start > 0 && s.version.Matches(header, response.Length)
	default:
		return false
	}
}

func (s *Source) check(response *backend.Response) (start int64, err error) {
	// An origin without ranges sends the whole body.
	part, size := semantics.Range{}, response.Length

	switch response.Status {
	case http.StatusOK:
	case http.StatusPartialContent:
		var valid bool
		if part, size, valid = semantics.ParseContentRange(response.Header, response.Length); !valid {
			return 0, errors.New("the origin sent a bad Content-Range")
		}
	case http.StatusNotFound, http.StatusGone, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return 0, ErrChanged
	default:
		return 0, StatusError(response.Status)
	}

	if !s.version.Matches(response.Header, size) {
		return 0, ErrChanged
	}

	return part.Start, nil
}
