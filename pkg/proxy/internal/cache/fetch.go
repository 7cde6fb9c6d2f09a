package cache

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// badStatus is the failure of a backend that did answer.
type badStatus int

func (s badStatus) Error() string {
	return fmt.Sprintf("the backend answered %d", int(s))
}

// fetch asks a backend for the object. old is nil, or the object of the reply,
// which the backend may confirm.
func (x *exchange) fetch(old *engine.Object, known mark) error {
	ticket := x.cache.engine.Ticket()
	request, whole := x.fetchRequest(old, known)

	// The fetch is for the cache, and goes on if the client leaves.
	response, err := x.ask(x.cache.ctx, request)
	if err != nil {
		return x.fallBack(err)
	}

	if old != nil && semantics.IsServerFailure(response.Status) && x.mayStandIn(old, true) {
		response.Close()
		return x.fallBack(badStatus(response.Status))
	}

	if old != nil && x.confirms(response, request.Method) {
		response.Close()
		return x.refresh(old, response)
	}

	if whole && response.Status == http.StatusNotModified {
		response.Close()

		// The 304 is about another response than the stored one.
		if old != nil && semantics.HasValidator(x.reply.header) {
			return x.fetch(nil, unmarked)
		}

		return x.fallBack(badStatus(response.Status))
	}

	plan, err := x.review(response.Response, response.Length, response.Backend)
	if err != nil || x.rules.Decision.Synthetic != nil {
		response.Close()
		return x.overrule(err)
	}

	// Another try at a body that did not fit would evict as much again, for nothing.
	skipped := known == oversized && plan.storable && plan.storedSize(response.Length) == message.UnknownLength

	if plan.storable && request.Method == http.MethodGet && !skipped {
		if handled, err := x.store(ticket, plan, response); handled {
			return err
		}
	}

	defer response.Close()

	x.learnFrom(plan, old)
	x.abandonFlight(nil)

	return x.relay(plan, response, whole)
}

// fetchRequest reports whole if the client's range and conditions were left out.
func (x *exchange) fetchRequest(old *engine.Object, known mark) (request *backend.Request, whole bool) {
	if old == nil && (known >= unstorable || x.wants.NoStore) {
		request = x.outbound()
		request.Header.Delete("Accept-Encoding")

		if semantics.AcceptsGzip(x.request.Header) {
			request.Header.Add("Accept-Encoding", "gzip")
		}

		return request, false
	}

	request = x.outboundForWhole()

	// Without a validator only the body can show what has changed.
	if old != nil && semantics.HasValidator(x.reply.header) {
		request.Method = x.request.Method
		semantics.AddConditions(&request.Header, x.reply.header)
	}

	return request, true
}

func (x *exchange) ask(ctx context.Context, request *backend.Request) (*backend.Response, error) {
	response, err := x.policy.Backends.Fetch(ctx, request)
	if err != nil {
		x.now, x.originStatus = time.Now(), 0

		if ctx.Err() == nil {
			x.warn("fetch failed", err)
		}

		return nil, err
	}

	x.now, x.originStatus = response.Received, response.Status
	x.cache.backendLatency.Observe(x.stripe, response.Received.Sub(response.Sent))

	return response, nil
}

// overrule ends a fetch whose response a rule has replaced, or failed on.
func (x *exchange) overrule(err error) error {
	x.cache.uncacheable.put(x.markKey(), unshareable, x.now)
	x.abandonFlight(nil)

	if err != nil {
		return x.fail(err)
	}

	return x.synthesize()
}

// learnFrom draws the lessons of a response that was not stored.
func (x *exchange) learnFrom(plan *plan, old *engine.Object) {
	if x.wants.NoStore || semantics.AnswersOneRequest(plan.Status) {
		return
	}

	if !plan.storable || plan.tooLarge {
		learned := unshareable
		if plan.Status == http.StatusOK {
			learned = unstorable
		}

		x.cache.uncacheable.put(x.markKey(), learned, x.now)
	}

	// What the origin has replaced must not come back as a stale response.
	superseded := plan.Status < http.StatusInternalServerError && plan.Status != http.StatusTooManyRequests
	if old == nil || !superseded || x.authorized {
		return
	}

	// A fresh one goes only for a response that could have taken its place, as that to a HEAD.
	if plan.storable || !x.now.Before(old.Lifetime().Expires) {
		x.cache.engine.Remove(x.key)
	}
}
