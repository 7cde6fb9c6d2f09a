package cache

import (
	"errors"
	"net/http"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/download"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// This file is the request state machine. Each step is one method that returns the next step.
//
// A transaction answers a client:
//
//	recv → hash → lookup → hit ───────────────→ deliver → transmit
//	         │       ├───→ miss ─┬────────────↗
//	         │       └───→ wait ─┤  (failed)
//	         ├→ pass, pipe ──────┴─→ stale ───↗
//	         └→ purge ─────────────────→ synth ─────────→ transmit
//
// The steps miss, pass and pipe run a fetch, which asks a backend:
//
//	backendFetch → backendResponse → store
//	        └────→ backendError ───↗
//
// The policy can turn a transaction to synth or, through restart, back to recv, and can send
// a fetch back to backendFetch. A transaction goes back to lookup when it finds that the cache
// has changed under it, which is possible for as long as nothing has been sent.

type step int

const (
	done step = iota

	stepRecv
	stepHash
	stepLookup
	stepWait
	stepHit
	stepMiss
	stepPass
	stepPipe
	stepPurge
	stepStale
	stepDeliver
	stepSynth
	stepTransmit
	stepRestart

	stepBackendFetch
	stepBackendResponse
	stepBackendError
	stepStore
)

// Every loop of the machine has a bound.
const (
	patientLookups = 6 // after this many, a request waits for no other
	maxLookups     = 9 // after this many, it bypasses the cache
	maxRestarts    = 4
	maxRetries     = 4
)

var (
	errNotCached       = policy.Failure{Status: http.StatusGatewayTimeout, Err: errors.New("the request is only-if-cached, and nothing is")}
	errTooManyRestarts = policy.Unavailable(errors.New("the policy restarted the request too often"))
	errTooManyRetries  = policy.Unavailable(errors.New("the policy retried the fetch too often"))
	errAbandoned       = policy.Unavailable(errors.New("the policy abandoned the fetch"))
)

// run answers the request. If the response is incomplete, t.err says why.
func (t *transaction) run() {
	for next := stepRecv; next != done; next = t.take(next) {
		t.noteStep(next)

		// Others may be waiting for the flight that this request leads, and only miss fetches for them.
		if next != stepLookup && next != stepMiss {
			t.abandonFlight()
		}

		if t.mayWait(next) {
			t.WillWait()
		}
	}
}

func (t *transaction) take(next step) step {
	switch next {
	case stepRecv:
		return t.recv()
	case stepHash:
		return t.hash()
	case stepLookup:
		return t.lookup()
	case stepWait:
		return t.wait()
	case stepHit:
		return t.hit()
	case stepMiss:
		return t.miss()
	case stepPass:
		return t.pass()
	case stepPipe:
		return t.pipe()
	case stepPurge:
		return t.purge()
	case stepStale:
		return t.stale()
	case stepDeliver:
		return t.deliver()
	case stepSynth:
		return t.synth()
	case stepTransmit:
		return t.transmit()
	case stepRestart:
		return t.restart()
	default:
		panic("a transaction has no such step")
	}
}

// recv lets the policy choose the request's route.
func (t *transaction) recv() step {
	switch t.route = t.config.Policy.Recv(&t.Client); t.route {
	case policy.Next, policy.Pass, policy.Pipe, policy.Purge:
		return stepHash
	default:
		return t.obey(t.route)
	}
}

// hash makes the cache key.
func (t *transaction) hash() step {
	if action := t.config.Policy.Hash(&t.Client); action != policy.Next {
		return t.obey(action)
	}

	t.key = t.AppendKey(t.key[:0])
	t.LookupKey = t.key

	if t.route != policy.Next {
		return t.obey(t.route)
	}

	return stepLookup
}

// lookup searches the cache. Without an object to serve, the request leads a flight or follows one.
func (t *transaction) lookup() step {
	if t.lookups++; t.lookups > maxLookups {
		return t.obey(policy.Pass)
	}

	switch t.verdict = t.find(); t.verdict {
	case servable, graced:
		return stepHit
	case unreadable:
		t.forward = forwardRequest
		return stepPass
	}

	t.Outcome, t.forward = policy.Missed, t.whyMissed()

	switch {
	case t.Wants.OnlyIfCached:
		t.forward = ""
		return t.fail(errNotCached)
	case t.flight != nil:
		return stepMiss
	case t.isLooping():
		return t.fail(errLoop)
	case t.Lookup.AlwaysMiss:
		return stepMiss
	}

	if t.mark = t.cache.hitForMiss.Get(t.markKey(), t.now); t.mark == collapse.Bypassed {
		t.cache.monitor.HitPasses.Add(1)
	} else if t.mark != collapse.Unmarked {
		t.cache.monitor.HitMisses.Add(1)
	}

	if t.HitForMiss, t.HitForPass = t.mark == collapse.Declined, t.mark == collapse.Bypassed; t.HitForPass {
		return t.obey(policy.Pass)
	}

	if t.mark != collapse.Unmarked || t.Lookup.NeverWaits || t.lookups > patientLookups || t.wantsOwnFetch() {
		return t.goAlone()
	}

	flight, leads := t.joinFlight()
	if !leads {
		t.followed = flight
		return stepWait
	}

	// Another flight may have stored the object between the search and the join.
	t.flight = flight

	return stepLookup
}

// goAlone is for a request that waits for no other's response. It may still share a body that is already arriving.
func (t *transaction) goAlone() step {
	if t.verdict == absent && t.lookups <= patientLookups && !t.Wants.NoStore && t.mark < collapse.Unstorable {
		if t.followed = t.cache.flights.JoinFilling(t.key, &t.query); t.followed != nil {
			return stepWait
		}
	}

	return stepMiss
}

// wait follows another request's fetch, and reads its object as that is written.
func (t *transaction) wait() step {
	flight := t.followed
	t.cache.monitor.Collapsed.Add(1)

	if !t.Request.Budget.Admits(budget.Fetch) {
		flight.Leave()
		return t.fallBack(budget.ErrExhausted)
	}

	select {
	case <-flight.Ready():
	case <-t.ctx.Done():
		flight.Leave()
		t.err = t.ctx.Err()

		return done
	}

	if flight.Failure != nil {
		return t.fallBack(flight.Failure)
	}

	switch verdict := t.openFlight(flight); {
	case verdict == servable || verdict == graced:
		t.originStatus = t.Object.Status()
		t.replyWithFound(t.forwardStatus("; collapsed"))

		if action := t.config.Policy.Hit(&t.Client); action != policy.Next {
			return t.obey(action)
		}

		return stepDeliver
	case verdict == absent:
		return stepLookup
	case verdict == unreadable:
		t.forward = forwardRequest
		return stepPass
	case verdict == stale && semantics.HasValidator(t.found.header):
		// If the backend confirms the object, the request shares the bytes that are on their way.
		return stepMiss
	case t.now.After(t.Object.Lifetime().Expires):
		flight.Finish()
		return stepLookup
	default:
		t.closeReply()
		return stepMiss
	}
}

// hit serves the object that lookup found, and renews it in the background if it is stale.
func (t *transaction) hit() step {
	t.Outcome, t.originStatus, t.Hits = policy.Hit, 0, t.Object.NoteUse()

	if t.lacksSlices {
		t.Outcome, t.forward = policy.Missed, forwardPartial
		t.replyWithFound(t.forwardStatus(""))
	} else {
		t.replyWithFound(t.hitStatus())
	}

	if action := t.config.Policy.Hit(&t.Client); action != policy.Next {
		return t.obey(action)
	}

	if t.verdict == graced {
		t.cache.monitor.GraceHits.Add(1)
		t.renewInBackground()
	}

	if t.Object.FromDisk() {
		t.cache.Invalidator.Hosts.Note(t.Request.Host)
	}

	return stepDeliver
}

// miss fetches the object for the cache, or has the backend confirm a stale one.
func (t *transaction) miss() step {
	if action := t.config.Policy.Miss(&t.Client); action != policy.Next {
		return t.obey(action)
	}

	return t.runFetch(policy.ForMiss)
}

// pass has a backend answer the request as it is.
func (t *transaction) pass() step {
	return t.bypass(policy.ForPass, t.config.Policy.Pass)
}

// pipe is a pass after which the connection may carry another protocol.
func (t *transaction) pipe() step {
	return t.bypass(policy.ForPipe, t.config.Policy.Pipe)
}

// purge removes what the policy selected, and answers once that is durable.
func (t *transaction) purge() step {
	if err := t.cache.Invalidator.Execute(t.config.Policy, &t.Client); err != nil {
		return t.fail(err)
	}

	if action := t.config.Policy.Purge(&t.Client); action != policy.Next {
		return t.obey(action)
	}

	return stepSynth
}

// stale serves a stale object in place of t.failure, if there is one that may stand in.
// It searches anew, because the object may have been purged while the backend took its time.
func (t *transaction) stale() step {
	status, answered := t.failure.(badStatus)
	if answered {
		t.originStatus = int(status)
	}

	switch {
	case t.config.NoStandIns, t.find() == absent, t.lacksSlices:
		return t.fail(t.failure)
	case t.mayStandIn(&t.found, answered):
		t.cache.monitor.StaleErrors.Add(1)
		t.replyWithFound(t.forwardStatus("; detail=stale-if-error"))

		return stepDeliver
	case t.found.mustRevalidate() && !answered:
		return t.fail(policy.Failure{Status: http.StatusGatewayTimeout, Err: t.failure})
	default:
		return t.fail(t.failure)
	}
}

// deliver shows the policy a response from the cache or from a backend.
func (t *transaction) deliver() step {
	if action := t.config.Policy.Deliver(&t.Client); action != policy.Next {
		return t.obey(action)
	}

	return stepTransmit
}

// synth answers with a response that the policy or a failure has made.
func (t *transaction) synth() step {
	switch action := t.config.Policy.Synth(&t.Client); {
	case action == policy.Restart && t.Restarts <= maxRestarts:
		return stepRestart
	case action == policy.Fail:
		t.refuseForPolicy()
	}

	t.replyWithSynthetic(&t.Synthetic)

	return stepTransmit
}

// transmit fits the reply to the request, and sends it.
func (t *transaction) transmit() step {
	defer t.releaseSender()

	if err := t.prepareReply(); err != nil {
		return t.recoverFrom(err)
	}

	if action := t.config.Policy.Transmit(&t.Client); action != policy.Next {
		if action == policy.Fail {
			t.refuseForPolicy()
		}

		t.releaseSender()
		t.replyWithSynthetic(&t.Synthetic)

		// Only a body from the cache or a backend can fail.
		_ = t.prepareReply()
	}

	t.send()

	return done
}

// restart takes the request, as the policy has left it, from the top.
func (t *transaction) restart() step {
	if t.Restarts++; t.Restarts > maxRestarts {
		return t.fail(errTooManyRestarts)
	}

	t.closeReply()
	t.attempt = attempt{}
	t.Choices = policy.Choices{Backend: t.Backend}
	t.HitForMiss, t.HitForPass = false, false
	t.Outcome, t.now = policy.Synthesized, time.Now()

	return stepRecv
}

// obey returns the step that an action other than Next leads to.
func (t *transaction) obey(action policy.Action) step {
	switch action {
	case policy.Pass:
		t.forward = bypassReason(t.Request.Method)
		return stepPass
	case policy.Pipe:
		t.forward = bypassReason(t.Request.Method)
		return stepPipe
	case policy.Purge:
		return stepPurge
	case policy.Synth:
		return stepSynth
	case policy.Restart:
		return stepRestart
	default:
		return t.fail(t.cache.monitor.policyFailure(&t.Client))
	}
}

// recoverFrom chooses the next step after a reply could not be prepared. Nothing has been sent.
func (t *transaction) recoverFrom(err error) step {
	switch {
	case t.replyWithRefusal(err):
		return stepTransmit
	case t.ctx.Err() != nil:
		t.err = err
		return done
	case errors.Is(err, engine.ErrDamaged), errors.Is(err, download.ErrChanged):
		return stepLookup
	case errors.As(err, new(download.StatusError)):
		// The client is to see the origin's own answer, such as a demand to log in.
		t.forward = forwardPartial
		return stepPass
	case errors.Is(err, engine.ErrAborted):
		return t.fallBack(err)
	default:
		t.warn("cannot read a body", err)
		return t.fail(err)
	}
}

var backendSteps = [...]func(*fetch) step{
	stepBackendFetch:    (*fetch).backendFetch,
	stepBackendResponse: (*fetch).backendResponse,
	stepBackendError:    (*fetch).backendError,
	stepStore:           (*fetch).store,
}

// run takes the fetch as far as the head of the response, and leaves its result in f.result.
// A body that is being stored goes on arriving in a fill.
func (f *fetch) run() {
	defer f.finish()

	for next := stepBackendFetch; next != done; {
		f.noteStep(next)
		next = backendSteps[next](f)
	}
}

// backendFetch sends the request, and waits for the head of the response.
func (f *fetch) backendFetch() step {
	f.closeResponse()

	if action := f.config.Policy.BackendFetch(&f.Fetch); action != policy.Next {
		return f.obey(action)
	}

	// The ticket orders this fetch against purges: the engine stores nothing that a later purge covers.
	f.ticket = f.cache.engine.Ticket()

	if f.Err = f.send(); f.Err != nil {
		return stepBackendError
	}

	return stepBackendResponse
}

// backendResponse has the policy decide what becomes of the response.
func (f *fetch) backendResponse() step {
	switch status := f.response.Status; {
	case status == http.StatusSwitchingProtocols:
		return f.end(upgraded)
	case f.stale != nil && !f.config.NoStandIns && semantics.IsServerFailure(status) && f.mayStandIn(f.stale, true):
		return f.endWithFailure(failed, badStatus(status))
	case f.conditional && f.isConfirmation():
		f.mergeWithStale()
	case f.conditional && status == http.StatusNotModified:
		// The 304 is about some other response than the stored one.
		f.stale = nil
		return f.askAgain()
	case f.whole && status == http.StatusNotModified:
		f.Err = badStatus(status)
		return stepBackendError
	default:
		if f.takeResponse(); !f.readExtent() {
			f.onlyWhole = true
			return f.askAgain()
		}
	}

	if action := f.config.Policy.BackendResponse(&f.Fetch); action != policy.Next {
		return f.obey(action)
	}

	if f.Err = f.shapeBody(); f.Err != nil {
		return stepBackendError
	}

	return stepStore
}

// backendError lets the policy make up a response for a fetch that has none.
func (f *fetch) backendError() step {
	f.Treatment = policy.Treatment{}

	switch action := f.config.Policy.BackendError(&f.Fetch); {
	case action == policy.Retry && f.Retries >= maxRetries:
		return f.endWithFailure(overruled, errTooManyRetries)
	case action != policy.Next:
		return f.obey(action)
	case f.Treatment.Storable && f.Purpose.Stores():
		f.takeSynthetic()
		return stepStore
	}

	f.setMark(collapse.Unshareable)

	return f.end(synthesized)
}

// store puts the response in the cache if it may be, and otherwise leaves it to be relayed.
func (f *fetch) store() step {
	f.settleTreatment()

	switch {
	case !f.Purpose.Stores():
		return f.end(relayed)
	case f.Confirmed:
		return f.end(f.refresh())
	case !f.settleCoding():
		f.plain = true
		return f.askAgain()
	case !f.isWorthStoring():
		f.learnFromUnstored(false)
		return f.end(relayed)
	case f.isPartial() && !f.isForSlices():
		f.onlyWhole = true
		return f.askAgain()
	}

	switch how, err := f.startStoring(); {
	case err == nil:
		return f.end(how)
	case errors.Is(err, engine.ErrNoCategory), errors.Is(err, engine.ErrNoStore):
		return f.endWithFailure(overruled, policy.Unavailable(err))
	default:
		f.learnFromUnstored(errors.Is(err, engine.ErrTooLarge))
		return f.end(relayed)
	}
}

// askAgain repeats a request whose response has shown that it must be put another way.
// Each of the reasons can arise only once.
func (f *fetch) askAgain() step {
	f.prepareRequest()

	return stepBackendFetch
}

// obey returns the step that an action other than Next leads to.
func (f *fetch) obey(action policy.Action) step {
	switch {
	case action == policy.Retry && f.Retries >= maxRetries:
		f.Retries, f.Err = f.Retries+1, errTooManyRetries
		return stepBackendError
	case action == policy.Retry:
		f.Retries++
		return stepBackendFetch
	case action == policy.Error:
		return stepBackendError
	case action == policy.Abandon && f.Err != nil:
		return f.end(failed)
	case action == policy.Abandon:
		return f.endWithFailure(failed, errAbandoned)
	default:
		return f.endWithFailure(overruled, f.cache.monitor.policyFailure(f.Client))
	}
}
