package policy

import (
	"cmp"
	"time"

	"mse/internal/notstored"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// Fetch is a request to a backend, as a policy sees it and steers it.
type Fetch struct {
	// Client is the request that caused the fetch, or a copy of it for a fetch in the background.
	Client *Client

	Purpose Purpose
	Retries int
	Request backend.Request

	// The fields below are set for BackendResponse.
	Response semantics.Response
	Reason   string // the text after the status
	Size     int64  // of the body at the origin; may be message.UnknownLength
	Backend  string // the id of the server that answered

	// Confirmed means that the backend confirmed a stored response. Response is
	// then the stored response, updated with the fields that the backend sent.
	Confirmed    bool
	Confirmation message.Header // the fields that the backend sent, if it did

	Treatment Treatment

	Err       error     // in BackendError: why there is no response; nil after an Error
	Synthetic Synthetic // what BackendError answers with
}

// Purpose is why a backend is asked.
type Purpose int

// The purposes.
const (
	ForMiss    Purpose = iota // a client waits, and the response may be stored
	ForRenewal                // a stale object was served, and is fetched anew in the background
	ForPass
	ForPipe
)

// Stores reports whether the response to such a fetch may enter the cache.
func (p Purpose) Stores() bool {
	return p == ForMiss || p == ForRenewal
}

// Treatment says what becomes of a backend's response.
type Treatment struct {
	Storable         bool
	NotStored        notstored.Reason // why it is not Storable, or failed to enter the cache
	TTL, Grace, Keep time.Duration    // from the response's arrival
	Age              time.Duration    // on arrival
	StaleIfError     time.Duration    // with meta.HasStaleIfError

	// Flags may have meta.NeverStale, HasStaleIfError, Authorizable and NoTransform.
	Flags meta.Flags

	// ESI has the body's ESI tags processed at each delivery. It starts out
	// true if a backend has confirmed a stored page that had it.
	ESI bool

	// ESIIfMarkup limits ESI to a Buffered body that starts with a tag and has ESI markup.
	// A stored page that a backend confirms then stays what it was.
	ESIIfMarkup bool

	// Buffered has the body arrive, up to a limit, before anything is stored or sent. A body
	// that breaks off is then a failed fetch, and a body that has ended has a length.
	Buffered bool

	// Gunzip has a gzip body unpacked as it arrives.
	Gunzip bool

	// Gzip has the body compressed before it is stored, unless it has a coding.
	Gzip bool

	// Tags starts out as the tags that the response's header names.
	Tags []string

	// Withheld names the fields that go only to the client that caused the fetch.
	Withheld []string

	Placement engine.Placement

	// MarkFor, if given, is how long requests for a response that is not Storable do not wait
	// for each other. With HitForPass they bypass the cache for that long.
	MarkFor    semantics.Seconds
	HitForPass bool

	// Supersedes removes the stale object that the fetch began with, even for an error that is not stored.
	Supersedes bool

	// ClosesConnection keeps the backend's connection from being used again.
	ClosesConnection bool
}

// Decline keeps the response out of the cache. The first reason is kept.
func (t *Treatment) Decline(reason notstored.Reason) {
	t.Storable, t.NotStored = false, cmp.Or(t.NotStored, reason)
}
