package admin

import (
	"mse/pkg/counter"
	"mse/pkg/engine"
)

// The paths of the API.
const (
	purgePath     = "/v1/purge"
	banPath       = "/v1/ban"
	offlinePath   = "/v1/offline"
	onlinePath    = "/v1/online"
	resetPath     = "/v1/reset"
	drainPath     = "/v1/drain"
	undrainPath   = "/v1/undrain"
	setPath       = "/v1/set"
	reloadPath    = "/v1/reload"
	statusPath    = "/v1/status"
	countersPath  = "/v1/counters"
	occupancyPath = "/v1/occupancy"
)

const (
	maxRequestBytes = 1 << 20
	maxAnswerBytes  = 256 << 20
	maxCells        = 1 << 16
)

// apiHeader marks the answers of the API, and holds its version.
const apiHeader = "Mse-Admin"

// purgeRequest has a URL or tags.
type purgeRequest struct {
	URL  string  `json:"url,omitempty"`
	Tags tagList `json:"tags,omitempty"`
	Soft bool    `json:"soft,omitempty"`
}

func (r purgeRequest) mode() engine.PurgeMode {
	if r.Soft {
		return engine.Soft
	}

	return engine.Hard
}

// PurgeResult is the outcome of a purge.
type PurgeResult struct {
	Purged int `json:"purged"` // the number of objects, not counting any in offline books

	// OfflineBooks lists the books that were offline. They apply the purge before they serve again.
	OfflineBooks []string `json:"offline_books,omitempty"`
}

type banRequest struct {
	Expression string `json:"expression"`
}

// BanResult is the outcome of a ban.
type BanResult struct {
	// OfflineBooks lists the books that were offline. They apply the ban before they serve again.
	OfflineBooks []string `json:"offline_books,omitempty"`
}

type deviceRequest struct {
	ID string `json:"id"`
}

type reloadAnswer struct {
	Warnings []string `json:"warnings,omitempty"`
}

type errorAnswer struct {
	Error string `json:"error"`
}

// nothing is a request without arguments, or an answer that only says "done".
type nothing struct{}

type wireSample struct {
	Family      string         `json:"family"`
	Name        string         `json:"name"`
	Book        string         `json:"book,omitempty"`
	Store       string         `json:"store,omitempty"`
	Category    string         `json:"category,omitempty"`
	Backend     string         `json:"backend,omitempty"`
	Label       string         `json:"label,omitempty"`
	LabelValue  string         `json:"label_value,omitempty"`
	Description string         `json:"description"`
	Gauge       bool           `json:"gauge"`
	Format      counter.Format `json:"format"`
	Value       int64          `json:"value"`
}

func toWire(s counter.Sample) wireSample {
	return wireSample{
		Family:      s.Family,
		Name:        s.Name,
		Book:        s.Book,
		Store:       s.Store,
		Category:    s.Category,
		Backend:     s.Backend,
		Label:       s.Label.Name,
		LabelValue:  s.Label.Value,
		Description: s.Description,
		Gauge:       s.Gauge,
		Format:      s.Format,
		Value:       s.Value,
	}
}

func (w wireSample) sample() counter.Sample {
	return counter.Sample{
		Definition: counter.Definition{
			Family:      w.Family,
			Name:        w.Name,
			Description: w.Description,
			Gauge:       w.Gauge,
			Format:      w.Format,
			Label:       counter.Label{Name: w.Label, Value: w.LabelValue},
		},
		Scope: counter.Scope{Book: w.Book, Store: w.Store, Category: w.Category, Backend: w.Backend},
		Value: w.Value,
	}
}
