package observe

import (
	"errors"
	"fmt"
	"slices"
)

// Measure is what URLs are ranked by.
type Measure string

// The measures.
const (
	ByRequests    Measure = "requests"
	ByHits        Measure = "hits"
	ByMisses      Measure = "misses"
	ByPasses      Measure = "passes"
	ByOriginBytes Measure = "origin-bytes"
)

// Measures lists the measures.
var Measures = []Measure{ByRequests, ByHits, ByMisses, ByPasses, ByOriginBytes}

// The limits of a TopRequest.
const (
	MaxRows     = 500
	MinInterval = 0.01
	MaxSeconds  = 366 * 24 * 3600
)

// TopRequest asks for the leading URLs among the requests that begin from now on.
type TopRequest struct {
	By       Measure `json:"by"`
	Rows     int     `json:"rows"`
	Interval float64 `json:"interval"`           // between two tables
	Duration float64 `json:"duration,omitempty"` // until the last table; 0 for no end

	ShowSecrets bool `json:"show_secrets,omitempty"`
}

// Check reports a request that cannot be served.
func (r TopRequest) Check() error {
	switch {
	case !slices.Contains(Measures, r.By):
		return fmt.Errorf("by must be one of %q", Measures)
	case r.Rows < 1 || r.Rows > MaxRows:
		return fmt.Errorf("rows must be from 1 to %d", MaxRows)
	case r.Interval < MinInterval || r.Interval > MaxSeconds:
		return fmt.Errorf("interval must be from %gs to a year", MinInterval)
	case r.Duration < 0 || r.Duration > MaxSeconds:
		return errors.New("duration must be from 0 to a year")
	default:
		return nil
	}
}

// TopFeed counts requests until it is closed.
type TopFeed interface {
	Table() Top
	Close()
}

// Top is the leading URLs since the counting began.
type Top struct {
	By      Measure  `json:"by"`
	Seconds float64  `json:"seconds"`
	Total   Traffic  `json:"total"` // of all URLs, exactly
	URLs    []TopURL `json:"urls"`
}

// TopURL is one row. Its traffic is exact since the URL last entered the table.
type TopURL struct {
	URL string `json:"url"`
	Traffic

	// Uncounted is the most that the URL can have had of the ranking measure before it entered the table.
	Uncounted int64 `json:"uncounted"`

	NotStored string `json:"not_stored,omitempty"` // the reason for the URL's last miss or pass
}

// Traffic counts requests, with ESI includes, and the bytes of body that backends sent for them.
type Traffic struct {
	Requests    int64 `json:"requests"`
	Hits        int64 `json:"hits"`
	Misses      int64 `json:"misses"`
	Passes      int64 `json:"passes"`
	OriginBytes int64 `json:"origin_bytes"`
}

// Add adds other traffic.
func (t *Traffic) Add(other Traffic) {
	t.Requests += other.Requests
	t.Hits += other.Hits
	t.Misses += other.Misses
	t.Passes += other.Passes
	t.OriginBytes += other.OriginBytes
}

// Of returns one measure.
func (t Traffic) Of(measure Measure) int64 {
	switch measure {
	case ByHits:
		return t.Hits
	case ByMisses:
		return t.Misses
	case ByPasses:
		return t.Passes
	case ByOriginBytes:
		return t.OriginBytes
	default:
		return t.Requests
	}
}
