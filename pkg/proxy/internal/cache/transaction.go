package cache

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/esi"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// transaction is one request of a client, or one ESI include, from its head to the end of its response.
// Transactions are pooled, and the fields outside progress keep their memory for the next request.
type transaction struct {
	policy.Client
	query
	progress

	found  candidate // the object that the request has open
	fetch  fetch
	sender delivery.Sender
}

// progress is the part of a transaction that starts at zero.
type progress struct {
	attempt
	sources

	ctx       context.Context
	responder message.Responder
	assembly  *assembly // nil unless the request is for an ESI page, or for an include in one
	page      *esi.Page // while the reply is an ESI page

	sentStatus int
	sentBytes  int64
	err        error // why the response is incomplete
}

// attempt is the part of a transaction that a restart clears.
type attempt struct {
	route   policy.Action // what recv chose
	lookups int
	verdict verdict
	mark    collapse.Mark

	// lacksSlices means that the open object is a parent, and that some of what the request wants must be fetched.
	lacksSlices bool

	flight   *collapse.Flight // the flight that the request leads
	followed *collapse.Flight // the flight that it waits for
	failure  error            // what the stale step looks for a stand-in for

	forward      string // why it went to a backend, as Cache-Status names that
	cacheStatus  string
	originStatus int  // of the backend's response; 0 for none
	confirmed    bool // that response confirmed a stored one
}

var transactions = sync.Pool{New: func() any {
	t := new(transaction)
	t.client, t.stripe = &t.Client, counter.NewStripe()

	return t
}}

func (c *Cache) newTransaction(ctx context.Context, config *Config, request *message.Request, responder message.Responder) *transaction {
	t := transactions.Get().(*transaction)
	t.Reset(request)
	t.cache, t.config, t.now, t.vary = c, config, time.Now(), ""
	t.varies, t.variesByCoding = false, false
	t.ctx, t.responder, t.Began = ctx, responder, t.now

	return t
}

func (t *transaction) release() {
	t.abandonFlight()
	t.closeReply()
	t.Release()
	t.progress, t.config, t.Request, t.subject, t.Transcript = progress{}, nil, nil, nil, nil
	transactions.Put(t)
}

// find searches the cache anew, and judges what it finds.
func (t *transaction) find() verdict {
	t.closeReply()

	// The first search of a request reuses the time of its start.
	if t.Outcome != policy.Synthesized {
		t.now = time.Now()
	}

	if t.Lookup.AlwaysMiss || !t.search(&t.found) {
		return absent
	}

	t.Object = t.found.object

	verdict := t.judge(&t.found)
	if t.lacksSlices = t.found.isSliced() && !t.hasSlicesOf(&t.found); t.lacksSlices && (t.Wants.OnlyIfCached || t.isUnderSignature()) {
		return incomplete
	}

	return verdict
}

// openFlight opens and judges the object that a flight is writing.
func (t *transaction) openFlight(flight *collapse.Flight) verdict {
	t.closeReply()
	t.now = time.Now()

	if flight.Writer == nil {
		return absent
	}

	if t.vary = flight.Vary; t.VariantFor(flight.Vary) != flight.Variant {
		return absent
	}

	// This fails if a purge has overtaken the fetch.
	object, err := flight.Writer.Open()
	if err != nil || !t.found.open(object) {
		flight.Finish()
		return absent
	}

	t.Object, t.found.flight = object, flight

	return t.judge(&t.found)
}

// whyMissed returns the reason for a miss. It keeps the object that was found only if a backend could confirm it.
func (t *transaction) whyMissed() string {
	switch {
	case t.verdict == unshared:
		t.closeReply()
		return forwardRequest
	case t.verdict == incomplete:
		t.closeReply()
		return forwardPartial
	case t.verdict == absent && t.varies:
		// Requests for different variants then do not wait for each other.
		t.vary = string(t.seenVary)

		return forwardVaryMiss
	case t.verdict == absent:
		return forwardURIMiss
	}

	if t.vary = string(t.Object.Vary()); t.now.Before(t.Object.Lifetime().Expires) {
		return forwardRequest
	}

	return forwardStale
}

func (t *transaction) abandonFlight() {
	if t.flight != nil {
		t.flight.Abandon(nil)
		t.flight = nil
	}
}

// bypass is the pass step and the pipe step.
func (t *transaction) bypass(purpose policy.Purpose, consult func(*policy.Client) policy.Action) step {
	t.closeReply()
	t.Outcome = policy.Passed

	if action := consult(&t.Client); action != policy.Next {
		return t.obey(action)
	}

	if t.isLooping() {
		return t.fail(errLoop)
	}

	if left, limited := forwardsLeft(t.Request); limited && left == 0 {
		t.Synthetic, t.forward = policy.StatusPage(http.StatusNotImplemented), ""
		return stepSynth
	}

	t.NotStored = t.whyBypassed()

	return t.runFetch(purpose)
}

// runFetch waits for the head of a fetch, and returns the step that its result leads to.
func (t *transaction) runFetch(purpose policy.Purpose) step {
	f := &t.fetch
	f.begin(t.ctx, &t.query, purpose, &t.found, t.mark)
	f.lead(t.flight)
	t.flight = nil

	// net/http cannot send an interim response while it may be sending 100 Continue.
	if t.Request.Body == nil && t.Request.Protocol != "HTTP/1.0" {
		f.Request.Inform = t.responder.Inform
	}

	f.run()
	t.originStatus, t.confirmed, t.NotStored = f.originStatus, f.result == refreshed, f.Treatment.NotStored

	switch f.result {
	case filling, sliced, refreshed, relayed:
		return t.replyWithFetched(f)
	case synthesized:
		t.replyWithSynthetic(&f.Synthetic)
		return stepDeliver
	case upgraded:
		return t.tunnel(f)
	case overtaken:
		return stepLookup
	case failed:
		if purpose.Stores() && t.ctx.Err() == nil {
			return t.fallBack(f.Err)
		}
	}

	return t.fail(f.Err)
}

// tunnel joins the client's connection to the backend's, after a 101.
func (t *transaction) tunnel(f *fetch) step {
	defer f.closeResponse()

	upgrader, ok := t.responder.(message.Upgrader)
	if !ok {
		return t.fail(errors.New("this connection cannot switch protocols"))
	}

	f.response.Header.Add("Cache-Status", t.forwardStatus(""))

	client, err := upgrader.Upgrade(f.response.Header)
	if t.err = err; err == nil {
		t.Reply = delivery.Reply{Status: f.response.Status, Header: f.response.Header, Length: message.UnknownLength}
		t.sentStatus = f.response.Status
		t.cache.monitor.Tunnels.Add(1)
		f.response.Tunnel(client)
	}

	return done
}

// fallBack looks for a stale object to serve in place of a failure.
func (t *transaction) fallBack(failure error) step {
	t.failure = failure

	return stepStale
}

// fail answers with the error page for a failure.
func (t *transaction) fail(cause error) step {
	t.Refuse(cause)

	// A backend's failure was logged where it happened.
	_, ours := cause.(policy.Failure)
	if status := t.Synthetic.Status; ours && (status == http.StatusServiceUnavailable || status == http.StatusLoopDetected) {
		t.warn("request failed", cause)
	}

	if cause == budget.ErrExhausted {
		t.cache.monitor.Overloads.Add(1)
	}

	return stepSynth
}

// refuseForPolicy is fail for the last steps, after which the policy is not asked again.
func (t *transaction) refuseForPolicy() {
	cause := t.cache.monitor.policyFailure(&t.Client)
	t.warn("request failed", cause)
	t.Refuse(cause)
}
