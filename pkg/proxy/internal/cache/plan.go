package cache

import (
	"slices"
	"time"

	"mse/pkg/conf"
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

// review applies the response rules, and plans what becomes of the response. There
// is one plan at a time.
func (x *exchange) review(response semantics.Response, size int64, backendID string) (*plan, error) {
	decision := &x.rules.Decision

	// An earlier response to this request may have left its own.
	*decision = rules.Decision{PassRequest: decision.PassRequest, Backend: decision.Backend, Key: decision.Key}

	p := &x.plan
	*p = plan{Response: response, policy: x.policy, decision: decision, tags: tagsOf(response.Header)}

	if len(x.policy.Rules.Response) > 0 {
		x.rules.Response = rules.Response{Status: p.Status, Header: &p.Header, Size: size, Backend: backendID, Lifetimes: p}
		if err := x.apply(x.policy.Rules.Response); err != nil {
			return nil, err
		}

		p.tags = slices.Concat(p.tags, tagsOf(p.Header), decision.Tags)
	}

	p.Lifetimes()
	p.chooseTreatment(size)

	var matchable bool
	p.vary, matchable = semantics.VarySpecification(p.Header)
	p.storable = matchable && !x.wants.NoStore && p.isAllowed(x.authorized) && p.isUseful()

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
	if field.Is("Set-Cookie") && p.policy.SetCookie == conf.CookieStrip || field.Is("Authentication-Info") {
		return true
	}

	return p.Unshared != "" && slices.ContainsFunc(message.SplitTags(p.Unshared), field.Is)
}

// storedSize returns the size of the body in the cache, given its size at the origin.
func (p *plan) storedSize(size int64) int64 {
	if p.traits.Has(meta.Packed) {
		return message.UnknownLength
	}

	return size
}

// mark is for a response that is stored.
func (p *plan) mark() mark {
	if p.ttl+p.grace == 0 {
		return unshareable
	}

	return unmarked
}
