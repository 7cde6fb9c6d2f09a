package policy

import (
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// Client is a client's request, as a policy sees it and steers it.
type Client struct {
	Facts
	Choices

	// Text holds the strings that are made for the request, until its end. A string from
	// Object or Reply must be copied here if it is to outlive a restart.
	Text message.Arena

	// Files gives the request one version of each file that it reads.
	Files files.Snapshot
}

// Facts are what the state machine tells a policy.
type Facts struct {
	Request  *message.Request
	ESILevel int // 0 for a client's own request, 1 for an include in its page, and so on
	Restarts int
	Outcome  Outcome

	Object *engine.Object // the stored object that answers the request, if any
	Reply  delivery.Reply // in Deliver and Transmit

	hop hop
}

// Choices are what a policy tells the state machine. The zero values are the defaults.
type Choices struct {
	Backend string // the id of a backend or group
	Key     string // replaces the URL as the cache key

	// Wants holds the request's Cache-Control, if that is to be obeyed.
	Wants semantics.Directives

	// Authorized limits the request to responses that may be shared despite its credentials.
	Authorized bool

	// Signed means that the credentials are the client's own. They may cover the request's
	// method and fields, so a miss sends these to the backend as they came.
	Signed bool

	// Changes means that a successful response invalidates the request's URL (RFC 9111, 4.4).
	Changes bool

	// Unshared tells a cache in front of this one not to store the response.
	Unshared bool

	Purge     PurgeOrder
	Synthetic Synthetic
	Fault     error // why a step returned Fail
}

// PurgeOrder says what the purge step removes.
type PurgeOrder struct {
	Mode  engine.PurgeMode
	Tags  []string // nil for the request's URL
	Count int      // how many objects it did remove
}

// Outcome is how a request was answered.
type Outcome int

// The outcomes.
const (
	Synthesized Outcome = iota
	Hit
	Missed
	Passed
	OutcomeCount
)

func (o Outcome) String() string {
	return [...]string{Synthesized: "synth", Hit: "hit", Missed: "miss", Passed: "pass"}[o]
}

// Reset prepares for another request, and keeps the memory of the last one.
func (c *Client) Reset(request *message.Request) {
	c.Facts, c.Choices = Facts{Request: request}, Choices{}
	c.Text.Reset()
	c.Files.Reset()
}

// AppendKey appends the request's cache key.
func (c *Client) AppendKey(into []byte) []byte {
	if c.Key != "" {
		return append(into, c.Key...)
	}

	return c.Request.AppendURL(into)
}

// Detach returns a request for the same object that shares no memory with c, and so may outlive it.
func (c *Client) Detach() *Client {
	c.Sanitise()

	return &Client{
		Facts:   Facts{Request: c.Request.Clone(), ESILevel: c.ESILevel, hop: hop{sanitised: true}},
		Choices: Choices{Backend: c.Backend, Key: strings.Clone(c.Key), Authorized: c.Authorized},
	}
}

// Refuse makes the answer the error page for a failure.
func (c *Client) Refuse(cause error) Action {
	c.Synthetic = StatusPage(StatusOf(cause))
	c.Synthetic.Cause, c.Synthetic.Detail = cause, "error"

	return Synth
}
