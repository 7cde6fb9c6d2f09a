package cache

import (
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// Lifetimes computes them from the header and the decisions as they stand.
func (p *plan) Lifetimes() (ttl, grace, keep time.Duration) {
	settings, decision := &p.policy.Caching, p.decision

	p.Assessment = semantics.Assess(p.Response, semantics.Heuristics{
		Default: settings.DefaultTTL,
		Min:     settings.HeuristicMinTTL,
		Max:     settings.HeuristicMaxTTL,
	})

	// A rule for a whole folder is not meant for its errors.
	p.ttl = p.Lifetime - p.Age
	if decision.TTL != nil && (p.Cacheable || decision.TTLKnowsStatus) {
		p.ttl, p.Cacheable = *decision.TTL, true
	}

	// What arrives stale has used up some of the time for which it may be served so.
	overdue := max(0, -p.ttl).Truncate(time.Second)
	p.ttl = max(0, p.ttl)
	p.traits = meta.Traits{Age: p.Age, PlainSize: message.UnknownLength}

	p.chooseGrace(overdue)
	p.chooseKeep(overdue)

	ruled := decision.Grace != nil || decision.Keep != nil
	neverFresh := p.ttl == 0 && p.grace == 0 && p.traits.StaleIfError == 0
	p.traits.Put(meta.NeverStale, p.ForbidsStale() && !ruled || neverFresh)

	return p.ttl, p.grace, p.keep
}

func (p *plan) chooseGrace(overdue time.Duration) {
	switch {
	case p.decision.Grace != nil:
		p.grace = *p.decision.Grace
	case p.ForbidsStale():
		p.grace = 0
	case p.StaleWhileRevalidate.Given:
		p.grace = max(0, p.StaleWhileRevalidate.Value-overdue)
	case p.ttl > 0:
		p.grace = p.policy.DefaultGrace
	default:
		p.grace = 0
	}
}

func (p *plan) chooseKeep(overdue time.Duration) {
	if keep := p.decision.Keep; keep != nil {
		p.keep, p.traits.StaleIfError = *keep, p.grace+*keep
		p.traits.Put(meta.HasStaleIfError, true)

		return
	}

	if p.StaleIfError.Given && !p.ForbidsStale() {
		p.traits.StaleIfError = max(0, p.StaleIfError.Value-overdue)
		p.traits.Put(meta.HasStaleIfError, true)
	}

	// Without a validator, keeping it is only for an outage, which is not worth
	// more room than its fresh life took, nor a write to a store.
	switch life := p.ttl + p.grace; {
	case semantics.HasValidator(p.Header):
		p.keep = p.policy.DefaultKeep
	case p.ForbidsStale() || p.StaleIfError.Given:
		p.keep = 0
	case life < p.policy.Shortlived:
		p.keep = min(p.policy.DefaultKeep, max(0, p.policy.Shortlived-life-time.Second))
	default:
		p.keep = min(p.policy.DefaultKeep, life)
	}

	p.keep = max(p.keep, p.traits.StaleIfError-p.grace)
}
