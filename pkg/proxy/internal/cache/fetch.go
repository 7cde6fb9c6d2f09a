package cache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"mse/internal/notstored"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// fetch is one request to a backend, up to the head of its response. It knows its
// transaction only through the query, so it can run without one, in the background.
type fetch struct {
	policy.Fetch
	*query
	negotiation
	extent

	ctx       context.Context
	clientCtx context.Context
	flight    *collapse.Flight // the flight that it serves, if any
	audience  *audience        // nil unless it is for a miss
	stale     *candidate       // the stored object that the backend may confirm, if any
	mark      collapse.Mark    // the key's mark when the fetch began
	whole     bool             // the client's range and conditions were left out of the request
	ticket    engine.Ticket

	// conditional means that the request asks whether the stale object still holds.
	conditional bool

	response     *backend.Response
	originStatus int
	traits       meta.Traits
	responseVary string // the response's Vary specification

	result result
	object *engine.Object // reads what is being stored
	fate   *collapse.Fate // of that object

	scratch struct {
		fields  message.Header
		encoded []byte
	}
}

// result is how a fetch ended.
type result int

const (
	failed      result = iota // there is no response, for the reason in Err; a stale object may stand in
	overruled                 // the policy failed or gave an impossible order, as Err says
	filling                   // the response is being stored, and object reads it
	sliced                    // its parent is stored, and object is that; the response is for adoptBody
	refreshed                 // the stale object was confirmed
	relayed                   // the response is not stored, and goes to the client alone
	synthesized               // the policy made up a response
	upgraded                  // the backend switched protocols
	overtaken                 // the stored object that the response concerns has been purged or replaced meanwhile
)

// badStatus is the failure of a backend that did answer.
type badStatus int

func (s badStatus) Error() string {
	return fmt.Sprintf("the backend answered %d", int(s))
}

// begin prepares a fetch, and keeps the memory of the last one. The context is the client's.
func (f *fetch) begin(ctx context.Context, q *query, purpose policy.Purpose, found *candidate, mark collapse.Mark) {
	header := f.Request.Header

	*f = fetch{Fetch: policy.Fetch{Client: q.client, Purpose: purpose}, query: q, ctx: ctx, mark: mark, scratch: f.scratch}
	f.Request.Header = header

	// A fetch for the cache goes on if its client leaves.
	if f.clientCtx = ctx; purpose.Stores() {
		f.ctx = q.cache.fetchContext()
	}

	if found.object != nil {
		f.stale = found
	}

	f.prepareRequest()
}

// lead makes the fetch serve a flight, which may be nil. Once its client has left and no other
// follows the flight, the fetch gives its connection to a request that needs one.
func (f *fetch) lead(flight *collapse.Flight) {
	if f.flight = flight; f.Purpose == policy.ForMiss {
		f.audience = &audience{left: f.clientCtx.Done()}
		f.audience.flight.Store(flight)
		f.Request.Unwanted = f.audience.isGone
	}
}

// audience is who waits for a fetch. It is read from other goroutines, also after the fetch has been reused.
type audience struct {
	left   <-chan struct{} // closed when the fetch's own client has left
	flight atomic.Pointer[collapse.Flight]
}

func (a *audience) isGone() bool {
	select {
	case <-a.left:
		flight := a.flight.Load()
		return flight == nil || !flight.IsFollowed()
	default:
		return false
	}
}

// send sends the request, and reads the head of the response.
func (f *fetch) send() (err error) {
	f.Confirmed, f.Confirmation, f.originStatus = false, nil, 0

	if err = rewindBody(&f.Request, f.Client); err == nil {
		f.response, err = fetchFor(f.ctx, f.subject, f.config.Backends, &f.Request)
		f.Client.BodyUsed = f.Client.BodyUsed || f.Request.BodyUsed
	}

	if err != nil {
		f.now = time.Now()

		if f.ctx.Err() == nil && !errors.Is(err, backend.ErrUnwanted) {
			f.warn("fetch failed", err)
		}

		return err
	}

	f.now, f.originStatus = f.response.Received, f.response.Status
	f.cache.monitor.backendLatency.Observe(f.stripe, f.response.Received.Sub(f.response.Sent))

	if f.Client.Changes && f.originStatus < http.StatusBadRequest {
		if err := f.cache.Invalidator.DropChanged(f.config.Policy, f.Client, f.response.Header, f.config.CustomKeys); err != nil {
			f.warn("cannot invalidate", err)
		}
	}

	return nil
}

// takeResponse shows the policy the backend's response as it came.
func (f *fetch) takeResponse() {
	f.Response, f.Reason = f.response.Response, f.response.Reason
	f.Size, f.Backend = f.response.Length, f.response.Backend
	f.Treatment = policy.Treatment{Tags: semantics.Tags(f.Response.Header)}
}

// settleTreatment derives the traits from the policy's treatment, and refuses to store what no policy may.
func (f *fetch) settleTreatment() {
	treatment, header := &f.Treatment, f.Response.Header

	hasBody := message.AllowsBody(f.Response.Status) && f.Size != 0
	pack := treatment.Gzip && hasBody && !treatment.Flags.Has(meta.NoTransform) && !header.Has("Content-Encoding")

	// A large body is worth more in slices than compressed.
	pack = pack && !(f.isLarge() && f.hasSlices())

	f.traits = meta.Traits{Flags: treatment.Flags, Age: treatment.Age, StaleIfError: treatment.StaleIfError, PlainSize: message.UnknownLength}
	f.traits.Put(meta.ESI, treatment.ESI && hasBody)
	f.traits.Put(meta.Packed, pack)
	f.traits.Put(meta.Gzipped, pack || hasBody && semantics.IsGzipped(header))

	if pack {
		f.traits.PlainSize = f.Size
	}

	var matchable bool

	switch f.responseVary, matchable = semantics.VarySpecification(header); {
	case !matchable:
		treatment.Decline(notstored.Vary)
	case f.Client.Wants.NoStore:
		treatment.Decline(notstored.RequestNoStore)
	case semantics.AnswersOneRequest(f.Response.Status):
		treatment.Decline(notstored.Status)
	}
}

// learnFromUnstored marks the key of a response that was not stored, and drops what that response supersedes.
func (f *fetch) learnFromUnstored(tooLarge bool) {
	status, storable := f.Response.Status, f.Treatment.Storable
	if f.Client.Wants.NoStore || semantics.AnswersOneRequest(status) {
		return
	}

	switch {
	case storable && !tooLarge:
	case !storable && f.Treatment.MarkFor.Given:
		f.setPolicysMark()
	case status == http.StatusOK:
		f.setMark(collapse.Unstorable)
	default:
		f.setMark(collapse.Unshareable)
	}

	// What the origin has replaced must not come back as a stale response.
	superseded := status < http.StatusInternalServerError && status != http.StatusTooManyRequests
	if f.stale == nil || !superseded && !f.Treatment.Supersedes || f.Client.Authorized {
		return
	}

	// A fresh object goes only for a response that could have taken its place, such as the response to a HEAD.
	if storable || f.Treatment.Supersedes || !f.now.Before(f.stale.object.Lifetime().Expires) {
		f.cache.dropReplaced(string(f.key))
	}
}

// isForced reports whether the fetch runs although the cache may have a fresh object, as for a refresh.
func (f *fetch) isForced() bool {
	return f.Client.Lookup.AlwaysMiss || f.stale != nil && f.now.Before(f.stale.object.Lifetime().Expires)
}

func (f *fetch) setMark(mark collapse.Mark) {
	if f.Purpose.Stores() {
		f.cache.hitForMiss.Put(f.markKey(), mark, f.Treatment.NotStored, f.now)
	}
}

// setPolicysMark sets the hit-for-miss or hit-for-pass mark that the treatment asks for. Without a
// lifetime the mark only keeps requests from waiting for each other in vain.
func (f *fetch) setPolicysMark() {
	mark, lifetime := collapse.Declined, f.Treatment.MarkFor.Value
	if f.Treatment.HitForPass {
		mark = collapse.Bypassed
	}

	if lifetime > 0 {
		f.cache.hitForMiss.PutFor(f.markKey(), mark, f.Treatment.NotStored, f.now, lifetime)
	} else {
		f.setMark(collapse.Unshareable)
	}
}

func (f *fetch) end(how result) step {
	f.result = how

	return done
}

func (f *fetch) endWithFailure(how result, cause error) step {
	if f.Err = cause; how == overruled {
		f.setMark(collapse.Unshareable)
	}

	return f.end(how)
}

// finish reports the fetch, releases the followers of its flight, and closes a response that nobody is to read.
func (f *fetch) finish() {
	f.report()

	if f.result == failed && !errors.Is(f.Err, backend.ErrUnwanted) {
		f.abandonFlight(f.Err)
	} else {
		f.abandonFlight(nil)
	}

	if f.result != relayed && f.result != sliced && f.result != upgraded {
		f.closeResponse()
	}
}

func (f *fetch) abandonFlight(failure error) {
	if f.flight != nil {
		f.flight.Abandon(failure)
		f.flight = nil
	}
}

// takeBody hands over the response as a reader, which asks for the rest if it breaks off and has a strong validator.
func (f *fetch) takeBody(ctx context.Context) responseBody {
	response := f.response
	f.response = nil

	if f.version.Validator == "" || response.HasArrived() {
		return response
	}

	return f.newSource().Continue(ctx, response, f.part)
}

// responseBody is a backend.Response, or a download.Body that continues one.
type responseBody interface {
	io.Reader
	HasBegun() bool
	Close()
}

func (f *fetch) closeResponse() {
	if f.response != nil {
		f.response.Close()
		f.response = nil
	}
}
