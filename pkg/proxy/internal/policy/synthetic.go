package policy

import (
	"errors"
	"fmt"
	"net/http"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

// Synthetic is a response that the cache makes up.
type Synthetic struct {
	Status int
	Header message.Header
	Body   string
	Style  message.Style

	Detail string // for Cache-Status: "error", "synth" or "purge"; "" for none
	Cause  error  // the failure that it reports, if any
}

// StatusPage says no more than its status. The cause of a failure is for the log.
func StatusPage(status int) Synthetic {
	return Synthetic{
		Status: status,
		Header: message.Header{{Name: "Content-Type", Value: "text/plain; charset=utf-8"}, {Name: "Cache-Control", Value: "no-store"}},
		Body:   fmt.Sprintf("%d %s\n", status, http.StatusText(status)),
	}
}

// Failure is an error that names the status with which it is answered.
type Failure struct {
	Status int
	Err    error
}

func (f Failure) Error() string { return f.Err.Error() }
func (f Failure) Unwrap() error { return f.Err }

// Unavailable marks an error as one to answer with a 503.
func Unavailable(err error) Failure {
	return Failure{http.StatusServiceUnavailable, err}
}

// StatusOf returns the status with which a failure is answered.
func StatusOf(err error) int {
	if known, ok := errors.AsType[Failure](err); ok {
		return known.Status
	}

	switch {
	case errors.Is(err, backend.ErrRequestBody) && backend.IsTimeout(err):
		return http.StatusRequestTimeout
	case errors.Is(err, backend.ErrRequestBody), errors.Is(err, backend.ErrOutsidePath):
		return http.StatusBadRequest
	case errors.Is(err, backend.ErrUnavailable), errors.Is(err, budget.ErrExhausted):
		return http.StatusServiceUnavailable
	case backend.IsTimeout(err):
		return http.StatusGatewayTimeout
	default:
		return http.StatusBadGateway
	}
}
