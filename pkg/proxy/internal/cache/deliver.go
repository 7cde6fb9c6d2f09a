package cache

import (
	"net/http"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/rules"
	"mse/pkg/proxy/internal/semantics"
)

// deliver fits the reply to the request, and sends it.
func (x *exchange) deliver() error {
	if x.responder == nil {
		return nil
	}

	r := &x.reply
	defer r.stored.close()

	if r.traits.Has(meta.ESI) {
		return x.deliverPage()
	}

	if r.traits.Has(meta.Gzipped) && x.chooseCoding() {
		claim := x.request.Budget.NewClaim()
		defer claim.Release()

		if x.request.Method != http.MethodHead && !claim.Add(budget.Download, unpackerMemory) {
			return x.fail(errExhausted)
		}

		plain := &unpacker{packed: &bodyReader{ctx: x.ctx, body: r.body}}
		defer plain.release()

		unpacked := newStream(plain)
		defer unpacked.close()

		r.body = unpacked
	}

	if !r.whole || r.status >= http.StatusMultipleChoices {
		return x.send(0, r.size)
	}

	switch semantics.EvaluateConditions(x.request.Header, r.header) {
	case http.StatusNotModified:
		r.status = http.StatusNotModified
		return x.send(0, 0)
	case http.StatusPreconditionFailed:
		return x.refuse(http.StatusPreconditionFailed)
	}

	return x.deliverRanges()
}

// begin completes the header, applies the deliver rules and begins the
// response. If it reports false, it has sent another in its place.
func (x *exchange) begin(length int64) (bool, error) {
	r := &x.reply

	if r.age != noAge {
		r.header.Add("Age", x.rules.Text.Number(int64(r.age/time.Second)))
	}

	x.instructSurrogates()
	r.header.Add("Via", "1.1 "+semantics.DeviceToken)
	r.header.Add("Cache-Status", x.withOriginStatus(r.cacheStatus))

	if len(x.policy.Rules.Deliver) > 0 {
		x.rules.Response = rules.Response{Status: r.status, Header: &r.header, Size: length, Outcome: x.outcome.String()}
		if r.stored.object != nil {
			x.rules.Response.Object = r.stored.object
		}

		if err := x.apply(x.policy.Rules.Deliver); err != nil || x.rules.Decision.Synthetic != nil {
			return false, x.replaceDelivery(err)
		}
	}

	if r.status == http.StatusNotModified {
		semantics.DeleteRepresentation(&r.header)
	}

	x.fields = r.header
	x.sentStatus = r.status
	x.responder.Begin(r.status, r.header, length)

	return true, nil
}

// instructSurrogates tells a cache in front of this one what it must not share.
func (x *exchange) instructSurrogates() {
	header, decision := &x.reply.header, &x.rules.Decision
	passedByRule := decision.PassRequest || decision.PassResponse != nil && *decision.PassResponse

	if passedByRule && semantics.IsSurrogate(x.request.Header) {
		header.Set("Surrogate-Control", "no-store")
	} else {
		semantics.PassOnSurrogateControl(x.request.Header, header, &x.rules.Text)
	}
}

// withOriginStatus adds fwd-status if the client gets another status than the origin sent (RFC 9211, 2.3).
func (x *exchange) withOriginStatus(cacheStatus string) string {
	same := x.originStatus == x.reply.status && !x.revalidated
	if x.originStatus == 0 || same || x.outcome == hit {
		return cacheStatus
	}

	return x.rules.Text.Join(cacheStatus, "; fwd-status=", x.rules.Text.Number(int64(x.originStatus)))
}
