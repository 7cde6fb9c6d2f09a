// Package policy is the contract between the request state machine and whatever steers it.
//
// The machine, in package cache, does the I/O and keeps the promises. At each step it calls
// one method of a Policy, which may change the messages and says where to go next. This
// package owns no state beyond one request, and does no I/O.
package policy

// Policy steers requests. Its methods are called from many goroutines at once, each with
// its own Client or Fetch. Every method may also return Fail.
type Policy interface {
	// Recv sees a new or restarted request. Next looks it up in the cache.
	// It may return Pass, Pipe, Purge, Synth or Restart.
	Recv(*Client) Action

	// Hash may set Client.Key.
	Hash(*Client) Action

	// Hit sees a stored object that may be served, also one that another request is fetching. It may return Pass, Synth or Restart.
	Hit(*Client) Action

	// Miss comes before a fetch for the cache. It may return Pass, Synth or Restart.
	Miss(*Client) Action

	// Pass comes before a fetch that bypasses the cache. It may return Synth or Restart.
	Pass(*Client) Action

	// Pipe is Pass for a request that may switch its connection to another protocol.
	Pipe(*Client) Action

	// Purge comes once the purge is durable, and sets Client.Synthetic to the answer. It may return Restart.
	Purge(*Client) Action

	// Deliver sees a response from the cache or a backend, in Client.Reply, before the
	// request's conditions, range and codings are applied. It may return Synth or Restart.
	Deliver(*Client) Action

	// Synth may change or replace Client.Synthetic. It may return Restart.
	Synth(*Client) Action

	// Transmit sees every response as it is about to be sent. If it returns Synth,
	// Client.Synthetic is sent in its place, and no step sees that.
	Transmit(*Client) Action

	// BackendFetch may change Fetch.Request. It may return Error or Abandon.
	BackendFetch(*Fetch) Action

	// BackendResponse sees the head of a backend's response, and sets Fetch.Treatment.
	// It may return Retry, Error or Abandon.
	BackendResponse(*Fetch) Action

	// BackendError follows a fetch without a response, or an Error. Next sends
	// Fetch.Synthetic to the client, and stores it if Fetch.Treatment says so. It may return Retry or Abandon.
	BackendError(*Fetch) Action
}

// Action is where a policy sends a request after a step.
type Action int

// The actions.
const (
	Next    Action = iota // go on to the step that usually follows
	Pass                  // bypass the cache
	Pipe                  // bypass the cache, and offer the backend the client's Upgrade
	Purge                 // purge what Client.Purge selects
	Synth                 // answer with Client.Synthetic
	Restart               // go back to Recv, with the request as it now is
	Retry                 // go back to BackendFetch
	Error                 // go to BackendError
	Abandon               // give the fetch up: the client gets a stale response or an error
	Fail                  // the policy could not be evaluated: Client.Fault says why, and the client gets a 503
)

// Passive takes the usual way at every step. A policy embeds it for the steps that it has no use for.
type Passive struct{}

func (Passive) Recv(*Client) Action           { return Next }
func (Passive) Hash(*Client) Action           { return Next }
func (Passive) Hit(*Client) Action            { return Next }
func (Passive) Miss(*Client) Action           { return Next }
func (Passive) Pass(*Client) Action           { return Next }
func (Passive) Pipe(*Client) Action           { return Next }
func (Passive) Purge(*Client) Action          { return Next }
func (Passive) Deliver(*Client) Action        { return Next }
func (Passive) Synth(*Client) Action          { return Next }
func (Passive) Transmit(*Client) Action       { return Next }
func (Passive) BackendFetch(*Fetch) Action    { return Next }
func (Passive) BackendResponse(*Fetch) Action { return Next }
func (Passive) BackendError(*Fetch) Action    { return Abandon }
