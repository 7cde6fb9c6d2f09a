package rules

import (
	"slices"
	"time"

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
	treatment.Storable = r.isAllowed(decided) && r.isUseful()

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

func (r *review) isAllowed(decided *decision) bool {
	switch {
	case !r.Cacheable:
		return false
	case decided.pass != nil:
		return !*decided.pass
	case r.Forbidden || r.fetch.Client.Authorized && !r.AllowsAuthorization():
		return false
	case r.settings.SetCookie == conf.CookiePass && r.fetch.Response.Header.Has("Set-Cookie"):
		return slices.ContainsFunc(r.fetch.Treatment.Withheld, message.Field{Name: "Set-Cookie"}.Is)
	default:
		return true
	}
}

// isUseful reports whether a stored copy could ever be served.
func (r *review) isUseful() bool {
	t := &r.fetch.Treatment

	return t.TTL+t.Grace > 0 || t.Keep > 0 && (t.StaleIfError > 0 || semantics.HasValidator(r.fetch.Response.Header))
}
