package cache

import (
	"errors"
	"net/http"
	"slices"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// maxSkip is the most that is read and dropped to reach a range of an uncacheable body.
const maxSkip = 1 << 20

// relay delivers a response that is not stored.
func (x *exchange) relay(plan *plan, response *backend.Response, whole bool) error {
	plan.traits.Put(meta.Packed, false)
	plan.traits.Put(meta.Gzipped, whole && semantics.IsGzipped(plan.Header))

	x.replyWithPlan(plan, response.Length, whole)

	if x.isUnreadable() || whole && x.wantsFarRange() || plan.isUnusablePage() {
		response.Close()
		return x.passAgain(plan)
	}

	body := newStream(response)
	defer body.close()

	x.reply.body, x.reply.origin = body, response

	return x.deliver()
}

func (x *exchange) wantsFarRange() bool {
	ranges, _ := x.selectRanges()

	return len(ranges) > 0 && ranges[0].Start > maxSkip
}

// isUnusablePage finds an ESI page that came in part, or in a coding that only the client can read.
func (p *plan) isUnusablePage() bool {
	return p.traits.Has(meta.ESI) &&
		(p.Status == http.StatusPartialContent || p.Header.Has("Content-Encoding") && !semantics.IsGzipped(p.Header))
}

// passAgain asks anew for a response that is of no use as it came.
func (x *exchange) passAgain(unusable *plan) error {
	if header := &x.request.Header; unusable.traits.Has(meta.ESI) {
		if !header.Has("Range") && !header.Has("Accept-Encoding") || !x.request.IsSafe() || x.request.Body != nil {
			err := errors.New("it came in part, or in a coding other than gzip")
			x.warn("cannot process an ESI page", err)

			return x.fail(err)
		}

		*header = slices.DeleteFunc(*header, semantics.IsCondition)
		header.Delete("Range", "Accept-Encoding")
	}

	return x.pass(x.forward)
}
