package cache

import (
	"net/http"
	"strings"

	"mse/pkg/engine"
)

// renewLater fetches a graced object in the background, unless that is under
// way, or so many others are that a later request had better try.
func (x *exchange) renewLater(object *engine.Object) {
	x.abandonFlight(nil)
	x.vary = string(object.Vary())

	c := x.cache

	f, leads := c.flights.join(x)
	if !leads {
		return
	}

	x.flight = f

	select {
	case c.renewals <- struct{}{}:
	default:
		return
	}

	x.sanitise()
	x.flight = nil

	request := x.request.Clone()
	request.Method = http.MethodGet

	renewal := c.newExchange(c.ctx, x.policy, request, nil)
	renewal.key = append(renewal.key[:0], x.key...)
	renewal.rules.Decision.Backend = x.rules.Decision.Backend
	renewal.rules.Decision.Key = strings.Clone(x.rules.Decision.Key)
	renewal.sanitised, renewal.authorized, renewal.flight = true, x.authorized, f

	c.background.Go(func() {
		renewal.renew()
		renewal.release()
		<-c.renewals
	})
}

func (x *exchange) renew() {
	defer x.abandonFlight(nil)

	object := x.lookup()
	if object == nil {
		return
	}
	defer object.Close()

	if x.judge(object) != servable {
		// Failures have been logged, and there is no client to tell.
		_ = x.fetch(object, unmarked)
	}
}
