package cache

import (
	"slices"
	"time"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/rules"
	"mse/pkg/proxy/internal/semantics"
)

// plan is what the origin, the settings and the rules make of a response.
type plan struct {
	semantics.Response
	semantics.Assessment

	policy   *Policy
	decision *rules.Decision

	ttl, grace, keep time.Duration
	traits           meta.Traits
	vary             string
	tags             []string
	storable         bool
	tooLarge         bool // found by the engine
}

// review applies the response rules, and plans what becomes of the response.
func (x *exchange) review(response semantics.Response, size int64, backendID string) (*plan, error) {
	decision := &x.rules.Decision

	// An earlier response to this request may have left its own.
	*decision = rules.Decision{Backend: decision.Backend, Key: decision.Key}

	p := &plan{Response: response, policy: x.policy, decision: decision, tags: tagsOf(response.Header)}

	if len(x.policy.Rules.Response) > 0 {
		x.rules.Response = rules.Response{Status: p.Status, Header: &p.Header, Size: size, Backend: backendID, Lifetimes: p}
		if err := x.apply(x.policy.Rules.Response); err != nil {
			return nil, err
		}

		p.tags = slices.Concat(p.tags, tagsOf(p.Header), decision.Tags)
	}

	p.Lifetimes()
	p.chooseTreatment(size)

	var varies bool
	p.vary, varies = semantics.VarySpecification(p.Header)
	p.storable = varies && !x.wants.NoStore && p.isAllowed(x.authorized) && p.isUseful()

	return p, nil
}

func tagsOf(header message.Header) []string {
	var tags []string

	for _, field := range header {
		if field.Is("Surrogate-Key") || field.Is("xkey") || field.Is("ykey") || field.Is("Cache-Tag") {
			tags = append(tags, message.SplitTags(field.Value)...)
		}
	}

	return tags
}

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

func (p *plan) chooseTreatment(size int64) {
	hasBody := message.AllowsBody(p.Status) && size != 0

	esi := semantics.AsksForESI(p.Header)
	if p.decision.ESI != nil {
		esi = *p.decision.ESI
	}

	pack := semantics.HasType(p.Header, p.policy.GzipTypes)
	if p.decision.Gzip != nil {
		pack = *p.decision.Gzip
	}

	// CDN-Cache-Control replaces only what concerns caching.
	fixed := p.NoTransform || p.Header.Lists("Cache-Control", "no-transform")
	pack = pack && hasBody && !fixed && !p.Header.Has("Content-Encoding")

	if pack {
		p.traits.PlainSize = size
	}

	p.traits.Put(meta.ESI, esi && hasBody)
	p.traits.Put(meta.Packed, pack)
	p.traits.Put(meta.Gzipped, pack || hasBody && semantics.IsGzipped(p.Header))
	p.traits.Put(meta.NoTransform, fixed)
	p.traits.Put(meta.Authorizable, p.AllowsAuthorization() || p.isForced())
}

func (p *plan) isForced() bool {
	return p.decision.PassResponse != nil && !*p.decision.PassResponse
}

func (p *plan) isAllowed(authorized bool) bool {
	switch {
	case !p.Cacheable || semantics.AnswersOneRequest(p.Status):
		return false
	case p.decision.PassResponse != nil:
		return p.isForced()
	case p.Forbidden || authorized && !p.AllowsAuthorization():
		return false
	default:
		return p.policy.SetCookie != conf.CookiePass || !p.Header.Has("Set-Cookie") || p.withholds("Set-Cookie")
	}
}

// isUseful reports whether a stored copy could ever be served.
func (p *plan) isUseful() bool {
	return p.ttl+p.grace > 0 || p.keep > 0 && (p.traits.StaleIfError > 0 || semantics.HasValidator(p.Header))
}

// withholds reports whether a field is only for the client whose request was sent.
func (p *plan) withholds(name string) bool {
	field := message.Field{Name: name}
	if field.Is("Set-Cookie") && p.policy.SetCookie == conf.CookieStrip {
		return true
	}

	return p.Unshared != "" && slices.ContainsFunc(message.SplitTags(p.Unshared), field.Is)
}

// mark is for a response that is stored.
func (p *plan) mark() mark {
	if p.ttl+p.grace == 0 {
		return unshareable
	}

	return unmarked
}

func (x *exchange) describe(p *plan) engine.Description {
	x.fields = x.fields[:0]

	for _, field := range p.Header {
		// A hit makes its own Age and Accept-Ranges.
		if !field.Is("Age") && !field.Is("Accept-Ranges") && !p.withholds(field.Name) {
			x.fields = append(x.fields, field)
		}
	}

	description := engine.Description{
		Key:      string(x.key),
		Vary:     p.vary,
		Variant:  x.variantFor(p.vary),
		Tags:     p.tags,
		Status:   p.Status,
		Lifetime: engine.Lifetime{Stored: p.Received, Expires: p.Received.Add(p.ttl), Grace: p.grace, Keep: p.keep},
	}

	x.encoded = meta.Append(x.encoded[:0], p.traits, x.fields)
	description.Meta = slices.Clone(x.encoded)

	if x.rules.Decision.Key != "" {
		description.Label = x.request.URL()
		description.Tags = append(description.Tags, urlTag(x.request.Host, x.request.Target))
	}

	slices.Sort(description.Tags)
	description.Tags = slices.Compact(description.Tags)

	return description
}
