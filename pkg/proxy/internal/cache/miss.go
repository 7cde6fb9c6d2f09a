package cache

import (
	"errors"
	"net/http"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/budget"
)

// miss gets the response from a fetch, be it its own. old may be nil.
func (x *exchange) miss(old *engine.Object, reason string) error {
	x.outcome, x.forward = miss, reason

	if old != nil {
		x.vary = string(old.Vary())
	} else if x.varies && reason == forwardURIMiss {
		x.forward = forwardVaryMiss
	}

	if x.wants.OnlyIfCached {
		x.forward = ""
		return x.fail(statusError{http.StatusGatewayTimeout, errors.New("only-if-cached, and nothing is")})
	}

	if x.flight != nil {
		return x.fetch(old, unmarked)
	}

	if x.isLooping() {
		return x.fail(errLoop)
	}

	mark := x.cache.uncacheable.get(x.markKey(), x.now)
	if mark != unmarked {
		x.cache.counters.HitMisses.Add(1)
	}

	if mark != unmarked || x.alone || x.wantsOwnFetch() {
		return x.fetch(old, mark)
	}

	joined, leads := x.cache.flights.join(x)
	if !leads {
		return x.follow(joined)
	}

	// Another flight may have ended since the lookup.
	x.flight = joined

	return errAgain
}

// wantsOwnFetch reports that the request's Cache-Control rules out what another has asked for.
func (x *exchange) wantsOwnFetch() bool {
	return x.wants.NoStore || x.wants.NoCache || x.wants.MaxAge.Given && x.wants.MaxAge.Value == 0
}

// follow waits for the head of another request's fetch.
func (x *exchange) follow(f *flight) error {
	x.cache.counters.Collapsed.Add(1)

	if !x.request.Budget.Admits(budget.Fetch) {
		return x.fallBack(errExhausted)
	}

	select {
	case <-f.ready:
	case <-x.ctx.Done():
		return x.ctx.Err()
	}

	x.now = time.Now()

	if f.failure != nil {
		if status, answered := f.failure.(badStatus); answered {
			x.originStatus = int(status)
		}

		return x.fallBack(f.failure)
	}

	if f.writer == nil {
		return errAgain
	}

	x.vary = f.vary
	if x.variantFor(f.vary) != f.variant {
		return errAgain
	}

	return x.readAlong(f)
}

// readAlong delivers the object that a flight is writing, if it suits the request.
func (x *exchange) readAlong(f *flight) error {
	// This fails if a purge has overtaken the fetch.
	object, err := f.writer.Open()
	if err != nil {
		x.cache.flights.remove(f)
		return errAgain
	}

	x.replyWith(object)
	x.reply.settled, x.originStatus = f.done, object.Status()
	x.reply.cacheStatus = x.forwardStatus("; collapsed")

	verdict, expired := x.judge(object), x.now.After(object.Lifetime().Expires)
	if verdict == servable || verdict == graced {
		defer object.Close()
		return x.deliver()
	}

	// A body that is too large to store would wait for this reader.
	object.Close()

	switch {
	case verdict == unreadable:
		return x.pass(forwardRequest)
	case expired:
		x.cache.flights.remove(f)
		return errAgain
	default:
		return x.fetch(nil, unmarked)
	}
}
