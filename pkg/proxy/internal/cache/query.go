package cache

import (
	"strings"
	"time"

	"mse/internal/observe"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/watch"
)

// query is what a request asks of the cache: a key, a variant, and how fresh the object must be.
// A transaction shares its query with the fetch that it waits for.
type query struct {
	cache  *Cache
	config *Config
	client *policy.Client
	stripe counter.Stripe
	now    time.Time

	subject *watch.Subject // nil unless an operator watches

	key    []byte
	vary   string // the key's Vary specification, if an earlier response revealed it
	varies bool   // a variant of the key has been seen

	// seenVary is the specification of that variant.
	seenVary []byte

	// variesByCoding means that such a variant was stored per coding.
	variesByCoding bool
}

// candidate is an open object with its decoded header.
type candidate struct {
	object *engine.Object // nil if there is none
	header message.Header // points into the object
	traits meta.Traits

	// flight is the flight that is still writing the object, if any.
	flight *collapse.Flight
}

// verdict is what a stored object is worth to a request.
type verdict int

const (
	absent     verdict = iota
	servable           // as it is
	graced             // servable while a fetch renews it
	stale              // servable once a backend has confirmed it
	unshared           // not for a request with credentials
	incomplete         // sliced, and the request can neither have the slices fetched nor go without them
	unreadable         // in a coding that the client does not take, and that must not be undone
)

// search opens the object for the key and variant, if there is one.
func (q *query) search(into *candidate) bool {
	// What is left in memory has missed the successor's purges.
	if q.cache.engine.Released() {
		return false
	}

	var request engine.Varier = q
	if q.client.Lookup.AnyVariant {
		request = engine.AnyVariant{}
	}

	object, err := q.cache.engine.Lookup(q.key, request)

	return err == nil && into.open(object)
}

// open takes over an object. It closes the object and fails if this proxy did not write it.
func (c *candidate) open(object *engine.Object) (ok bool) {
	if c.traits, c.header, ok = meta.Decode(object.Meta(), c.header[:0]); ok {
		c.object = object
	} else {
		object.Close()
	}

	return ok
}

func (c *candidate) close() {
	if c.object != nil {
		c.object.Close()
		c.object, c.flight = nil, nil
	}
}

// fate returns the fate of an object that a fill is still writing, or nil.
func (c *candidate) fate() *collapse.Fate {
	if c.flight == nil {
		return nil
	}

	return c.flight.Fate
}

func (c *candidate) age(now time.Time) time.Duration {
	return c.traits.Age + max(0, now.Sub(c.object.Lifetime().Stored))
}

func (c *candidate) mustRevalidate() bool {
	return c.traits.Has(meta.NeverStale)
}

// originalSize returns the size of the body as the origin sent it.
func (c *candidate) originalSize() int64 {
	if c.traits.Has(meta.Packed) {
		return c.traits.PlainSize
	}

	return c.size()
}

// size returns the size of the stored body, which a parent has in its slices.
func (c *candidate) size() int64 {
	if c.isSliced() {
		return c.object.Slicing().Size
	}

	return c.object.Size()
}

// judge is the one place that decides whether an object may be served (RFC 9111, 4).
func (q *query) judge(c *candidate) verdict {
	wants, lifetime := &q.client.Wants, c.object.Lifetime()
	staleness := q.now.Sub(lifetime.Expires)

	if limit := q.client.Lookup.MaxAge; limit.Given {
		staleness = max(staleness, c.age(q.now)-limit.Value)
	}

	if limit := q.client.Lookup.MaxGrace; limit.Given {
		lifetime.Grace = min(lifetime.Grace, limit.Value)
	}

	switch {
	case q.client.Authorized && !c.traits.Has(meta.Authorizable):
		return unshared
	case !delivery.CanRead(q.client.Request.Header, c.traits):
		return unreadable
	case wants.NoCache, wants.MaxAge.Given && c.age(q.now) >= wants.MaxAge.Value:
		return stale
	case staleness+wants.MinFresh.Value < 0:
		return servable
	case c.mustRevalidate(), wants.MinFresh.Given:
		return stale
	case staleness < lifetime.Grace:
		return graced
	case staleness < wants.MaxStale.Value:
		return servable
	default:
		return stale
	}
}

// mayStandIn reports whether an object may be served in place of a backend's failure,
// which is an error status if the backend answered, and otherwise no answer.
func (q *query) mayStandIn(c *candidate, answered bool) bool {
	wants, lifetime := &q.client.Wants, c.object.Lifetime()
	staleness := q.now.Sub(lifetime.Expires)

	switch verdict := q.judge(c); {
	case verdict == unshared, verdict == unreadable, wants.NoCache:
		return false
	case staleness < 0:
		return true
	case c.mustRevalidate():
		return false
	case staleness < max(lifetime.Grace, c.traits.StaleIfError, wants.StaleIfError.Value):
		return true
	default:
		return !answered && !c.traits.Has(meta.HasStaleIfError)
	}
}

// wantsOwnFetch reports whether the request's Cache-Control rules out a response that another request asked for.
func (q *query) wantsOwnFetch() bool {
	wants := &q.client.Wants

	return wants.NoStore || wants.NoCache || wants.MaxAge.Given && wants.MaxAge.Value == 0
}

// AppendVariant makes a query an engine.Varier.
func (q *query) AppendVariant(into, vary []byte) []byte {
	if len(vary) > 0 {
		q.varies, q.seenVary = true, append(q.seenVary[:0], vary...)
		q.client.Sanitise()
	}

	fields, perCoding := strings.CutSuffix(message.View(vary), perCodingSuffix)
	into = semantics.AppendVariant(into, fields, q.client.Request.Header)

	if perCoding {
		q.variesByCoding = true
		into = append(into, q.acceptedCodings()...)
	}

	return into
}

// VariantFor makes a query a collapse.Request.
func (q *query) VariantFor(vary string) string {
	return string(q.AppendVariant(nil, message.Bytes(vary)))
}

func (q *query) joinFlight() (flight *collapse.Flight, leads bool) {
	return q.cache.flights.Join(string(q.key), q.vary, q)
}

func (q *query) markKey() collapse.MarkKey {
	return collapse.KeyOf(q.key, q.client.Authorized)
}

func (q *query) warn(text string, err error) {
	q.cache.monitor.warn(text, q.client.Request.URL(), err)
	q.client.Transcript.Quote(observe.ErrorEvent, text, err.Error())
}
