package policy

import (
	"cmp"
	"strings"
	"time"

	"mse/internal/notstored"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/transcript"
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

	// State is the policy's own. Reset leaves it alone, so that the next request can reuse its memory.
	State State

	memory budget.Claim
}

// State is what a policy keeps for a request from one step to the next.
type State interface {
	// Detach returns the state for a copy of the request that Client.Detach has made.
	Detach(detached *Client) State
}

// Facts are what the state machine tells a policy.
type Facts struct {
	Request  *message.Request
	ESILevel int     // 0 for a client's own request, 1 for an include in its page, and so on
	Page     *Client // the request for the page that includes this one, if any
	Began    time.Time
	Restarts int
	Outcome  Outcome

	// Rehearsal means that the request is only shown to Recv and Hash, to learn its key. They must change nothing outside it.
	Rehearsal bool

	LookupKey              []byte // the cache key, once Hash has run
	HitForMiss, HitForPass bool   // the lookup found a mark that a Treatment asked for
	BodyUsed               bool   // a backend has been sent the body, which cannot be read again

	Object *engine.Object // the stored object that answers the request, if any
	Hits   int64          // on Object since it entered memory, with this one; 0 unless the lookup found it
	Reply  delivery.Reply // in Hit, Deliver and Transmit

	// Transcript is nil unless an operator watches. A policy notes there what it does.
	Transcript *transcript.Transcript

	hop        hop
	hasClaimed bool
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

	// NotStored is why a step returned Pass or Pipe. After a fetch, the machine sets it to the fetch's reason.
	NotStored notstored.Reason

	Lookup Lookup

	// IncludeFields, if not nil, is the header that ESI includes start with, in place of the request's.
	IncludeFields *message.Header

	Purge     PurgeOrder
	Synthetic Synthetic
	Fault     error // why a step returned Fail
}

// Lookup is how a policy limits what a lookup may find.
type Lookup struct {
	AlwaysMiss bool // find nothing
	AnyVariant bool // find an object whatever its Vary
	NeverWaits bool // for another request's response

	MaxAge   semantics.Seconds // an object counts as expired from this age on
	MaxGrace semantics.Seconds
}

// PurgeOrder says what the purge step removes.
type PurgeOrder struct {
	Mode      engine.PurgeMode
	Bans      []string // expressions
	Tags      []string // nil for the request's URL
	SparesURL bool     // without Tags: leave the request's URL alone
	ByKey     bool     // without Tags: purge the request's own key, not every key that its URL may have
	Count     int      // how many objects it did remove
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

// Claim takes memory from the request's budget, until Release. It reports whether there was enough.
func (c *Client) Claim(bytes int) bool {
	if !c.hasClaimed {
		c.memory, c.hasClaimed = c.Request.Budget.NewClaim(), true
	}

	return c.memory.Add(budget.Fetch, int64(bytes))
}

// Release ends the request.
func (c *Client) Release() {
	if c.hasClaimed {
		c.memory.Release()
		c.Text.Reset()
	}
}

// Location returns the ids of the book and the store that hold Object. Each is conf.NoStores if there is none.
func (c *Client) Location() (book, store string) {
	if c.Object != nil {
		book, store = c.Object.Location()
	}

	return cmp.Or(book, conf.NoStores), cmp.Or(store, conf.NoStores)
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

	detached := &Client{
		Facts:   Facts{Request: c.Request.Clone(), ESILevel: c.ESILevel, Began: c.Began, hop: hop{sanitised: true}},
		Choices: Choices{Backend: c.Backend, Key: strings.Clone(c.Key), Authorized: c.Authorized, Lookup: c.Lookup},
	}

	// Any other body belongs to the client's connection.
	if _, kept := c.Request.Body.(message.KeptBody); !kept {
		detached.Request.Body = nil
	}

	if c.State != nil {
		detached.State = c.State.Detach(detached)
	}

	return detached
}

// Bypass returns an action, Pass or Pipe, and notes the reason for it.
func (c *Client) Bypass(action Action, reason notstored.Reason) Action {
	c.NotStored = reason

	return action
}

// Refuse makes the answer the error page for a failure.
func (c *Client) Refuse(cause error) Action {
	c.Synthetic = StatusPage(StatusOf(cause))
	c.Synthetic.Cause, c.Synthetic.Detail = cause, "error"

	return Synth
}
