// Package admin operates a running server from outside: the admin API with its client, and the
// read-only /metrics and /healthz. It owns those listeners and the wire format, and reaches the
// cache only through [Node].
//
// The API is JSON over HTTP, on a Unix socket of mode 0600, or on TCP with a
// bearer token. docs/scripting.md lists its requests.
package admin

import (
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
)

// Node is a running server. Its methods are called concurrently. An error that
// is the caller's fault should be marked with Refusal.
type Node interface {
	// Purge, PurgeTags and Ban return once the invalidation is durable.
	Purge(url string, mode engine.PurgeMode) (objects int, err error)
	PurgeTags(tags []string, mode engine.PurgeMode) (objects int, err error)
	Ban(expression string) error

	// An id is a book, "book.store" or a unique store id. For any other id the error wraps
	// conf.ErrUnknownDevice.
	Offline(id string) error
	Online(id string) error
	Reset(id string) error

	SetMemoryTarget(conf.MemoryTarget) error
	Reload() (warnings []string, err error)

	Status() Status
	Devices() []engine.DeviceStatus // as in Status
	Counters() []counter.Sample
	Latencies() []counter.Distribution
	Occupancy(cells int) []engine.StoreMap
}

// Status summarises the state of a node.
type Status struct {
	Version       string                `json:"version"`
	PID           int                   `json:"pid"`
	UptimeSeconds int64                 `json:"uptime"`
	Config        string                `json:"config"`
	Listen        []string              `json:"listen"`
	Fingerprint   string                `json:"fingerprint"` // 16 hex digits
	MemoryTarget  int64                 `json:"memory_target"`
	LogLevel      string                `json:"log_level"`
	HandsOver     bool                  `json:"hands_over"` // the node is a Restarter
	Devices       []engine.DeviceStatus `json:"devices"`
	Backends      []Backend             `json:"backends"`
}

// Backend is the state of an origin server.
type Backend struct {
	ID      string `json:"id"`
	URL     string `json:"url"`
	Healthy bool   `json:"healthy"` // false only while it fails its probe
	Drained bool   `json:"drained"`
	Fetches int    `json:"fetches"` // in progress
}

// Refusal marks an error as the caller's fault, which the API answers with 400
// rather than 500. It returns nil for nil.
func Refusal(err error) error {
	if err == nil {
		return nil
	}

	return refusal{err}
}

type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }
