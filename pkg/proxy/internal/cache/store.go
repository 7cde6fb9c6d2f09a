package cache

import (
	"errors"
	"net/http"
	"slices"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/meta"
)

// store writes a response to the engine and delivers it from there, so that
// the speed of no client holds up the others. If it reports false, it has left
// the response as it was.
func (x *exchange) store(ticket engine.Ticket, plan *plan, response *backend.Response) (handled bool, err error) {
	c, decision := x.cache, &x.rules.Decision
	description := x.describe(plan)

	size := plan.storedSize(response.Length)
	placement := engine.Placement{Category: decision.Category, Stores: decision.Stores, Weighting: decision.Weighting}

	turn := c.fills.enter(size)
	defer turn.leave()

	writer, err := c.engine.Create(ticket, description, placement, size)
	if errors.Is(err, engine.ErrNoCategory) || errors.Is(err, engine.ErrNoStore) {
		response.Close()
		return true, x.overrule(statusError{http.StatusServiceUnavailable, err})
	} else if err != nil {
		plan.tooLarge = errors.Is(err, engine.ErrTooLarge)
		return false, nil
	}

	object, err := writer.Open()
	if err != nil {
		writer.Abort()
		return false, nil
	}

	c.uncacheable.put(x.markKey(), plan.mark(), x.now)
	c.hosts.note(x.request.Host)

	if plan.mark() != unmarked {
		x.abandonFlight(nil)
	}

	job := &fill{cache: c, key: description.Key, response: response, writer: writer, turn: turn, pack: plan.traits.Has(meta.Packed)}
	job.markKey = x.markKey()
	job.verify = !job.pack && plan.traits.Has(meta.Gzipped) && size <= maxVerifiedSize
	done := x.startFill(job, &description)

	x.replyWithPlan(plan, object.Size(), true)
	x.takeBodyFrom(object)
	x.reply.settled = done

	if x.isUnreadable() {
		// A body that is too large to store would wait for this reader.
		object.Close()
		return true, x.pass(forwardRequest)
	}
	defer object.Close()

	return true, x.deliver()
}

func (x *exchange) describe(p *plan) engine.Description {
	x.fields = x.fields[:0]

	for _, field := range p.Header {
		// A hit makes its own Age and Accept-Ranges.
		if !field.Is("Age") && !field.Is("Accept-Ranges") && !p.withholds(field.Name) {
			x.fields = append(x.fields, field)
		}
	}

	x.encoded = meta.Append(x.encoded[:0], p.traits, x.fields)

	description := engine.Description{
		Key:      string(x.key),
		Vary:     p.vary,
		Variant:  x.variantFor(p.vary),
		Tags:     p.tags,
		Status:   p.Status,
		Meta:     x.encoded,
		Lifetime: engine.Lifetime{Stored: p.Received, Expires: p.Received.Add(p.ttl), Grace: p.grace, Keep: p.keep},
	}

	if x.rules.Decision.Key != "" {
		description.Label = x.request.URL()
		description.Tags = append(description.Tags, urlTag(x.request.Host, x.request.Target))
	}

	slices.Sort(description.Tags)
	description.Tags = slices.Compact(description.Tags)

	return description
}
