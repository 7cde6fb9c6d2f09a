package cache

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// maxSkip is the most that is read and dropped to reach a range of an uncacheable body.
const maxSkip = 1 << 20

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
		return x.recover(err)
	}

	if old != nil && semantics.IsServerFailure(response.Status) && x.mayStandIn(old, true) {
		response.Close()
		return x.recover(badStatus(response.Status))
	}

	if old != nil && x.confirms(response, request.Method) {
		response.Close()
		return x.refresh(old, response)
	}

	if whole && response.Status == http.StatusNotModified {
		response.Close()
		return x.recover(badStatus(response.Status))
	}

	plan, err := x.review(response.Response, response.Length, response.Backend)
	if err != nil || x.rules.Decision.Synthetic != nil {
		response.Close()
		return x.overrule(err)
	}

	if plan.storable && request.Method == http.MethodGet {
		if stored, err := x.store(ticket, plan, response); stored {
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
	if old == nil && (known == unstorable || x.wants.NoStore) {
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
		x.now = time.Now()

		if ctx.Err() == nil {
			x.warn("fetch failed", err)
		}

		return nil, err
	}

	x.now = response.Received
	x.cache.backendLatency.Observe(x.stripe, response.Received.Sub(response.Sent))

	return response, nil
}

// confirms reports whether a response says that the object of the reply is still right.
func (x *exchange) confirms(response *backend.Response, method string) bool {
	if response.Status == http.StatusNotModified {
		return semantics.HasValidator(x.reply.header)
	}

	sameLength := response.Length == message.UnknownLength || response.Length == x.reply.originalSize()

	return method == http.MethodHead && response.Status == x.reply.status && sameLength &&
		semantics.DescribesSame(x.reply.header, response.Header)
}

// refresh gives an object the header of the response that confirmed it.
func (x *exchange) refresh(old *engine.Object, response *backend.Response) error {
	x.cache.counters.NotModified.Add(1)

	stored := x.reply
	updated := response.Response
	updated.Status, updated.Header = stored.status, semantics.Update(stored.header, response.Header)

	plan, err := x.review(updated, stored.originalSize(), response.Backend)
	if err != nil || x.rules.Decision.Synthetic != nil {
		return x.overrule(err)
	}

	// The body stays as it is, and so does what was learned from a header that a rule removed.
	plan.traits.Put(meta.Gzipped, stored.traits.Has(meta.Gzipped))
	plan.traits.Put(meta.Packed, stored.traits.Has(meta.Packed))
	plan.traits.PlainSize = stored.traits.PlainSize

	if x.rules.Decision.ESI == nil && !response.Header.Has("Surrogate-Control") {
		plan.traits.Put(meta.ESI, stored.traits.Has(meta.ESI))
	}

	if len(tagsOf(response.Header)) == 0 {
		plan.tags = append(plan.tags, old.Tags()...)
	}

	switch {
	case plan.storable && x.cache.engine.Refresh(old, x.describe(plan)) == nil:
		x.cache.uncacheable.put(x.markKey(), plan.mark(), x.now)
	case !x.isStillStored(old):
		// It may have been purged while the backend took its time.
		return errAgain
	case !plan.storable:
		x.learnFrom(plan, old)
	}

	x.abandonFlight(nil)

	x.replyWithPlan(plan, stored.size, true)
	x.reply.useObject(x, old)
	x.reply.cacheStatus = x.forwardStatus(x.rules.Text.Join("; fwd-status=", x.rules.Text.Number(int64(response.Status))))

	return x.deliver()
}

// isStillStored reports whether the cache holds the object of the reply, or a renewal of it.
func (x *exchange) isStillStored(old *engine.Object) bool {
	current, err := x.cache.engine.Lookup(x.key, x)
	if err != nil {
		return false
	}
	defer current.Close()

	_, header, _ := meta.Decode(current.Meta(), nil)
	_, oldHeader, _ := meta.Decode(old.Meta(), nil)

	return current.Size() == old.Size() && semantics.DescribesSame(oldHeader, header)
}

// overrule ends a fetch whose response a rule has replaced, or failed on.
func (x *exchange) overrule(err error) error {
	x.cache.uncacheable.put(x.markKey(), unshareable, x.now)
	x.abandonFlight(nil)

	if err != nil {
		return x.fail(err)
	}

	return x.synthesize(http.StatusOK)
}

// learnFrom draws the lessons of a response that was not stored.
func (x *exchange) learnFrom(plan *plan, old *engine.Object) {
	if x.wants.NoStore || semantics.AnswersOneRequest(plan.Status) {
		return
	}

	learned := unshareable
	if plan.Status == http.StatusOK && (!plan.storable || plan.tooLarge) {
		learned = unstorable
	}

	if !plan.storable || plan.tooLarge {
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

// relay delivers a response that is not stored.
func (x *exchange) relay(plan *plan, response *backend.Response, whole bool) error {
	plan.traits.Put(meta.Packed, false)
	plan.traits.Put(meta.Gzipped, whole && semantics.IsGzipped(plan.Header))

	x.replyWithPlan(plan, response.Length, whole)

	if x.isUnreadable() || whole && x.wantsFarRange() || plan.isUnusablePage() {
		response.Close()
		return x.passAgain(plan)
	}

	body := newStream(response)
	defer body.close()

	x.reply.body, x.reply.origin = body, response

	return x.deliver()
}

func (x *exchange) wantsFarRange() bool {
	ranges, _ := x.selectRanges()

	return len(ranges) > 0 && ranges[0].Start > maxSkip
}

// recover serves a stale object in place of a failure, if there is one that may be.
func (x *exchange) recover(failure error) error {
	x.abandonFlight(failure)

	if x.responder == nil {
		return nil
	}

	// It is looked up anew, as it may have been purged while the backend took its time.
	object := x.lookup()
	if object == nil {
		return x.fail(failure)
	}
	defer object.Close()

	_, answered := failure.(badStatus)

	switch {
	case x.mayStandIn(object, answered):
		x.cache.counters.StaleErrors.Add(1)
		x.reply.cacheStatus = x.forwardStatus("; detail=stale-if-error")

		return x.deliver()
	case x.reply.traits.Has(meta.NeverStale) && !answered:
		return x.fail(statusError{http.StatusGatewayTimeout, failure})
	default:
		return x.fail(failure)
	}
}
