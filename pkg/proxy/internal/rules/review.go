package rules

import (
	"slices"
	"time"

	"mse/internal/notstored"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// review works out a response's treatment from its header, the settings and the rules' decision.
type review struct {
	semantics.Assessment

	fetch      *policy.Fetch
	settings   *conf.Caching
	shortlived time.Duration
}

func (s *Set) newReview(fetch *policy.Fetch) *review {
	return &review{fetch: fetch, settings: &s.settings.Caching, shortlived: s.shortlived}
}

// conclude fills in the fetch's Treatment.
func (r *review) conclude(decided *decision) {
	r.lifetimes(decided)

	treatment, header := &r.fetch.Treatment, r.fetch.Response.Header

	treatment.ESI = isTrue(decided.esi) || decided.esi == nil && (treatment.ESI || semantics.AsksForESI(header))
	treatment.Gzip = isTrue(decided.gzip) || decided.gzip == nil && semantics.HasType(header, r.settings.GzipTypes)
	treatment.Placement = engine.Placement{Category: decided.category, Stores: decided.stores, Weighting: decided.weighting}

	// no-transform in Cache-Control always counts: CDN-Cache-Control replaces only the directives that
	// concern caching.
	treatment.Flags.Put(meta.NoTransform, r.NoTransform || header.Lists("Cache-Control", "no-transform"))
	treatment.Flags.Put(meta.Authorizable, r.AllowsAuthorization() || isFalse(decided.pass))

	treatment.Withheld = r.withheldFields()
	treatment.NotStored = r.whyNotStored(decided)
	treatment.Storable = treatment.NotStored == notstored.None

	if isTrue(decided.pass) {
		r.fetch.Client.Unshared = true
	}
}

// withheldFields names the fields that are not stored, and go only to the client that caused the fetch.
func (r *review) withheldFields() []string {
	var names []string

	if r.Unshared != "" {
		names = message.SplitTags(r.Unshared)
	}

	if r.settings.SetCookie == conf.CookieStrip {
		names = append(names, "Set-Cookie")
	}

	if r.fetch.Response.Header.Has("Authentication-Info") {
		names = append(names, "Authentication-Info")
	}

	return names
}

// objection returns why the response may not be stored, or None if it may.
func (r *review) objection(decided *decision) notstored.Reason {
	switch {
	case !r.Cacheable:
		return notstored.Status
	case isTrue(decided.pass):
		return notstored.Rule
	case isFalse(decided.pass):
		return notstored.None
	case r.Private:
		return notstored.Private
	case r.NoStore:
		return notstored.NoStore
	case r.Forbidden:
		return notstored.Status
	case r.fetch.Client.Authorized && !r.AllowsAuthorization():
		return notstored.Authorization
	case r.settings.SetCookie == conf.CookiePass && r.wouldShareCookie():
		return notstored.SetCookie
	default:
		return notstored.None
	}
}

func (r *review) wouldShareCookie() bool {
	return r.fetch.Response.Header.Has("Set-Cookie") && !slices.ContainsFunc(r.fetch.Treatment.Withheld, message.Field{Name: "Set-Cookie"}.Is)
}

// whyNotStored returns None for a response that is to be stored.
func (r *review) whyNotStored(decided *decision) notstored.Reason {
	switch objection := r.objection(decided); {
	case objection != notstored.None || r.isUseful():
		return objection
	case decided.ttl != nil:
		return notstored.Rule
	default:
		return notstored.NoLifetime
	}
}

// isUseful reports whether a stored copy could ever be served.
func (r *review) isUseful() bool {
	t := &r.fetch.Treatment

	return t.TTL+t.Grace > 0 || t.Keep > 0 && (t.StaleIfError > 0 || semantics.HasValidator(r.fetch.Response.Header))
}
