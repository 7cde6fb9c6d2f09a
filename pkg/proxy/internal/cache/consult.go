package cache

import (
	"errors"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/meta"
)

const (
	// After this many looks at the cache a request waits for no other.
	patientAttempts = 6
	maxAttempts     = patientAttempts + 3
)

// errAgain says that nothing has been sent, and that the cache may have changed.
var errAgain = errors.New("consult the cache again")

// verdict is what a stored object is worth to a request.
type verdict int

const (
	servable   verdict = iota
	graced             // servable while a fetch renews it
	stale              // servable once a backend has confirmed it
	unshared           // not for a request with credentials
	unreadable         // in a coding that the client does not take, and that must stay
)

func (x *exchange) consult() error {
	// Whatever happens, no follower is left waiting.
	defer x.abandonFlight(nil)

	for attempt := range maxAttempts {
		x.alone = attempt >= patientAttempts

		if err := x.attempt(); err != errAgain {
			return err
		}

		x.now = time.Now()
	}

	x.abandonFlight(nil)

	return x.pass(forwardBypass)
}

func (x *exchange) attempt() error {
	object := x.lookup()
	if object == nil {
		return x.miss(nil, forwardURIMiss)
	}
	defer object.Close()

	switch x.judge(object) {
	case servable:
		return x.hit(object)
	case graced:
		x.cache.counters.GraceHits.Add(1)
		x.renewLater(object)

		return x.hit(object)
	case unshared:
		return x.miss(nil, forwardRequest)
	case unreadable:
		x.abandonFlight(nil)
		return x.pass(forwardRequest)
	}

	if x.now.Before(object.Lifetime().Expires) {
		return x.miss(object, forwardRequest)
	}

	return x.miss(object, forwardStale)
}

// lookup returns nil, or an object that it has made the reply.
func (x *exchange) lookup() *engine.Object {
	object, err := x.cache.engine.Lookup(x.key, x)
	if err != nil {
		return nil
	}

	if !x.replyWith(object) {
		object.Close()
		return nil
	}

	return object
}

// judge is the one place that decides whether an object may be served (RFC 9111, 4).
func (x *exchange) judge(object *engine.Object) verdict {
	traits, wants, lifetime := &x.reply.traits, &x.wants, object.Lifetime()
	staleness := x.now.Sub(lifetime.Expires)

	switch {
	case x.authorized && !traits.Has(meta.Authorizable):
		return unshared
	case x.isUnreadable():
		return unreadable
	case wants.NoCache, wants.MaxAge.Given && x.reply.age >= wants.MaxAge.Value:
		return stale
	case staleness+wants.MinFresh.Value < 0:
		return servable
	case traits.Has(meta.NeverStale), wants.MinFresh.Given:
		return stale
	case staleness < lifetime.Grace:
		return graced
	case staleness < wants.MaxStale.Value:
		return servable
	default:
		return stale
	}
}

func (x *exchange) hit(object *engine.Object) error {
	x.abandonFlight(nil)
	x.outcome = hit
	x.reply.cacheStatus = "mse; hit; detail=memory"

	if object.FromDisk() {
		x.reply.cacheStatus = "mse; hit; detail=disk"
		x.cache.hosts.note(x.request.Host)
	}

	if left := object.Lifetime().Expires.Sub(x.now); left <= 0 {
		text := &x.rules.Text
		x.reply.cacheStatus = text.Join(x.reply.cacheStatus, "; ttl=", text.Number(int64(left/time.Second)-1))
	}

	return x.deliver()
}
