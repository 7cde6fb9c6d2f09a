package cache

import (
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// noAge is the age of a reply whose header says all there is to say of that.
const noAge = -1

// reply is a response before it is fitted to the request.
type reply struct {
	status      int
	header      message.Header
	traits      meta.Traits
	age         time.Duration
	cacheStatus string

	// whole means that the request's conditions, range and codings are still to be applied.
	whole bool

	// noRanges means that the bytes may differ from one fetch to the next.
	noRanges bool

	body    body
	size    int64
	stored  storedBody        // the body, if it is an object's
	origin  *backend.Response // what the body reads, if it is not stored
	settled <-chan struct{}   // closed when the object's fetch has ended; nil if it has none
}

// replyWith makes the reply of a stored object. It fails for one that this proxy did not write.
func (x *exchange) replyWith(object *engine.Object) bool {
	traits, header, ok := meta.Decode(object.Meta(), x.fields[:0])
	x.fields = header

	x.reply = reply{
		status: object.Status(),
		header: header,
		traits: traits,
		age:    traits.Age + max(0, x.now.Sub(object.Lifetime().Stored)),
		whole:  true,
		size:   object.Size(),
	}
	x.takeBodyFrom(object)

	return ok
}

// replyWithPlan makes the reply of a backend's response, as yet without a body.
func (x *exchange) replyWithPlan(p *plan, size int64, whole bool) {
	x.reply = reply{
		status:      p.Status,
		header:      append(x.fields[:0], p.Header...),
		traits:      p.traits,
		age:         noAge,
		cacheStatus: x.forwardStatus(""),
		whole:       whole,
		size:        size,
	}
}

func (x *exchange) takeBodyFrom(object *engine.Object) {
	x.reply.stored = storedBody{exchange: x, object: object}
	x.reply.body = &x.reply.stored
}

// originalSize is that of the body as the origin sent it.
func (r *reply) originalSize() int64 {
	if r.traits.Has(meta.Packed) {
		return r.traits.PlainSize
	}

	return r.size
}

// forwardStatus is the Cache-Status of a request that went to a backend.
func (x *exchange) forwardStatus(parameters string) string {
	return x.rules.Text.Join("mse; fwd=", x.forward, parameters)
}
