package cache

import (
	"net/http"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/meta"
)

// fallBack serves a stale object in place of a failure, if there is one that may be.
func (x *exchange) fallBack(failure error) error {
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

// mayStandIn reports whether an object may be served in place of a backend's
// failure: of an error status if it answered, or else of no answer.
func (x *exchange) mayStandIn(object *engine.Object, answered bool) bool {
	traits, lifetime := &x.reply.traits, object.Lifetime()
	staleness := x.now.Sub(lifetime.Expires)

	switch verdict := x.judge(object); {
	case verdict == unshared, verdict == unreadable, x.wants.NoCache:
		return false
	case staleness < 0:
		return true
	case traits.Has(meta.NeverStale):
		return false
	case staleness < max(lifetime.Grace, traits.StaleIfError, x.wants.StaleIfError.Value):
		return true
	default:
		return !answered && !traits.Has(meta.HasStaleIfError)
	}
}
