package cache

import (
	"net/http"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// confirms reports whether a response says that the object of the reply is still right.
func (x *exchange) confirms(response *backend.Response, method string) bool {
	if response.Status == http.StatusNotModified {
		return semantics.Confirms(x.reply.header, response.Header)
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
	x.takeBodyFrom(old)
	x.revalidated = true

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
