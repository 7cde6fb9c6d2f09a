package rules

import (
	"time"

	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// lifetimes computes the treatment's lifetimes from the current header and the rules' decision so far, and
// returns them.
func (r *review) lifetimes(decided *decision) (ttl, grace, keep time.Duration) {
	r.Assessment = semantics.Assess(r.fetch.Response, semantics.Heuristics{
		Default: r.settings.DefaultTTL,
		Min:     r.settings.HeuristicMinTTL,
		Max:     r.settings.HeuristicMaxTTL,
	})

	// A rule's ttl applies to an uncacheable status only if the rule tested the status. A ttl for a whole
	// folder is not meant for that folder's errors.
	ttl = r.Lifetime - r.Age
	if decided.ttl != nil && (r.Cacheable || decided.ttlKnowsStatus) {
		ttl, r.Cacheable = *decided.ttl, true
	}

	// A response that arrives stale has used up some of the time for which it may be served stale.
	overdue := max(0, -ttl).Truncate(time.Second)

	t := &r.fetch.Treatment
	t.TTL, t.Age, t.StaleIfError, t.Flags = max(0, ttl), r.Age, 0, 0
	t.Grace = r.grace(decided, overdue)
	r.chooseKeep(decided, overdue)

	ruled := decided.grace != nil || decided.keep != nil
	neverFresh := t.TTL == 0 && t.Grace == 0 && t.StaleIfError == 0
	t.Flags.Put(meta.NeverStale, r.ForbidsStale() && !ruled || neverFresh)

	return t.TTL, t.Grace, t.Keep
}

func (r *review) grace(decided *decision, overdue time.Duration) time.Duration {
	switch {
	case decided.grace != nil:
		return *decided.grace
	case r.ForbidsStale():
		return 0
	case r.StaleWhileRevalidate.Given:
		return max(0, r.StaleWhileRevalidate.Value-overdue)
	case r.fetch.Treatment.TTL > 0:
		return r.settings.DefaultGrace
	default:
		return 0
	}
}

func (r *review) chooseKeep(decided *decision, overdue time.Duration) {
	t := &r.fetch.Treatment

	if keep := decided.keep; keep != nil {
		t.Keep, t.StaleIfError = *keep, t.Grace+*keep
		t.Flags.Put(meta.HasStaleIfError, true)

		return
	}

	if r.StaleIfError.Given && !r.ForbidsStale() {
		t.StaleIfError = max(0, r.StaleIfError.Value-overdue)
		t.Flags.Put(meta.HasStaleIfError, true)
	}

	// A response without a validator is kept only to be served during an outage. So it is kept no longer
	// than it was fresh, and keeping it must not cause a write to a store: if ttl and grace are below
	// shortlived, keep is cut so that the total stays below, and the object stays in memory only.
	switch life := t.TTL + t.Grace; {
	case semantics.HasValidator(r.fetch.Response.Header):
		t.Keep = r.settings.DefaultKeep
	case r.ForbidsStale() || r.StaleIfError.Given:
		t.Keep = 0
	case life < r.shortlived:
		t.Keep = min(r.settings.DefaultKeep, max(0, r.shortlived-life-time.Second))
	default:
		t.Keep = min(r.settings.DefaultKeep, life)
	}

	t.Keep = max(t.Keep, t.StaleIfError-t.Grace)
}
