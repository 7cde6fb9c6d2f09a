package observe

import (
	"context"
	"time"
)

// LogRequest asks for the transactions that begin from now on.
type LogRequest struct {
	When        string `json:"when,omitempty"` // a condition in the language of rules
	ShowSecrets bool   `json:"show_secrets,omitempty"`
}

// LogFeed delivers transactions until it is closed.
type LogFeed interface {
	// Next waits for something to report. It fails only when ctx ends.
	Next(ctx context.Context) ([]LogEntry, error)
	Close()
}

// LogEntry has one of its fields.
type LogEntry struct {
	Transaction *Transaction `json:"transaction,omitempty"`

	// Dropped counts the transactions that were left out, before the filter, because the reader was too slow.
	Dropped int64  `json:"dropped,omitempty"`
	Warning string `json:"warning,omitempty"`
}

// Kind is what a transaction does.
type Kind string

// The kinds of transaction.
const (
	ClientRequest Kind = "request"
	Include       Kind = "esi"
	Renewal       Kind = "background" // fetches a stale object anew
	RangeFetch    Kind = "range"      // fetches slices, or the rest of a body that broke off
)

// Transaction is all that happened for one request.
type Transaction struct {
	ID     uint64    `json:"id"`
	Parent uint64    `json:"parent,omitempty"` // the transaction that caused this one
	Kind   Kind      `json:"kind"`
	Time   time.Time `json:"time"`
	Client string    `json:"client"`

	Request  Request   `json:"request"` // as it arrived, before any policy
	Events   []Event   `json:"events"`
	Fetches  []Fetch   `json:"fetches"`
	Response *Response `json:"response,omitempty"` // as it was sent

	Key         string `json:"key,omitempty"`
	Cache       string `json:"cache,omitempty"` // "hit", "miss", "pass" or "synth"
	NotStored   string `json:"not_stored,omitempty"`
	Explanation string `json:"explanation,omitempty"`

	// Object describes the object that was served or stored.
	Object *UsedObject `json:"object,omitempty"`

	Bytes     int64   `json:"bytes"` // of the body, as sent
	Duration  float64 `json:"duration"`
	Error     string  `json:"error,omitempty"`
	Truncated bool    `json:"truncated,omitempty"` // some events or headers were left out to bound memory
}

// Request is the head of a request.
type Request struct {
	Method   string  `json:"method"`
	URL      string  `json:"url"`
	Protocol string  `json:"protocol"`
	Headers  []Field `json:"headers"`
}

// Response is the head of a response.
type Response struct {
	Status  int     `json:"status"`
	Length  int64   `json:"length"` // -1 if the head announces none
	Headers []Field `json:"headers"`
}

// UsedObject is the object that a transaction served or stored.
type UsedObject struct {
	Lifetimes
	Place
	Hits int64 `json:"hits"`

	// Arriving means that the body was still being fetched, so that its place is not known.
	Arriving bool `json:"arriving,omitempty"`
}

// EventKind is what an event tells of.
type EventKind string

// The kinds of event.
const (
	StepEvent  EventKind = "step"  // the state machine enters a step
	RuleEvent  EventKind = "rule"  // a rule matches
	VCLEvent   EventKind = "vcl"   // a statement has run
	LogEvent   EventKind = "log"   // std.log, or the log of a rule
	FetchEvent EventKind = "fetch" // the next of the Fetches has its response, or has failed
	ErrorEvent EventKind = "error"
)

// Event is one thing that happened.
type Event struct {
	At   float64   `json:"at"` // since the transaction began
	Kind EventKind `json:"kind"`
	Text string    `json:"text"`
}

// Fetch is one request to a backend.
type Fetch struct {
	Backend  string    `json:"backend"`
	Request  Request   `json:"request"`            // as the policy left it
	Response *Response `json:"response,omitempty"` // before the policy saw it
	Wait     float64   `json:"wait"`               // for a connection and for the response's head
	Error    string    `json:"error,omitempty"`
}
