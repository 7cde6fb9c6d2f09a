package admin

import (
	"context"
	"errors"
)

// Drainer is a Node that can take its backends out of service.
type Drainer interface {
	// SetDrained drains a backend or puts it back. The id of a group or a director stands for its members.
	// For an unknown id the error wraps ErrUnknownBackend.
	SetDrained(id string, drained bool) (DrainResult, error)
}

// ErrUnknownBackend is wrapped by the error for an id that names no backend, group or director.
var ErrUnknownBackend = errors.New("no such backend")

// DrainResult is the outcome of draining a backend, or of putting it back.
type DrainResult struct {
	Backends []string `json:"backends"` // the origin servers that the id stands for
	Warnings []string `json:"warnings,omitempty"`
}

type backendRequest struct {
	ID string `json:"id"`
}

func onBackend(node Drainer, drained bool) func(backendRequest) (DrainResult, error) {
	return func(request backendRequest) (DrainResult, error) {
		if request.ID == "" {
			return DrainResult{}, Refusal(errors.New("the request needs the id of a backend"))
		}

		return node.SetDrained(request.ID, drained)
	}
}

// Drain stops new fetches from a backend, or from each member of a group or a director. It does not wait for
// the fetches in progress, which Status counts. If the node does not know the ID, the error wraps
// ErrUnknownBackend; the same holds for Undrain.
func (c *Client) Drain(ctx context.Context, id string) (DrainResult, error) {
	return post[DrainResult](ctx, c, drainPath, backendRequest{id})
}

// Undrain puts a drained backend back into service.
func (c *Client) Undrain(ctx context.Context, id string) (DrainResult, error) {
	return post[DrainResult](ctx, c, undrainPath, backendRequest{id})
}
