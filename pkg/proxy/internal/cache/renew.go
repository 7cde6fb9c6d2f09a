package cache

import (
	"net/http"
	"strings"

	"mse/pkg/engine"
)

// renewLater fetches a graced object in the background, unless that is under
// way, or so many others are that a later request had better try.
func (x *exchange) renewLater(object *engine.Object) {
	c := x.cache

	x.abandonFlight(nil)
	x.vary = string(object.Vary())

	f, leads := c.flights.join(x)
	if !leads {
		return
	}

	select {
	case c.renewals <- struct{}{}:
	default:
		c.flights.abandon(f, nil)
		return
	}

	renewal := x.detach()
	renewal.flight = f

	c.background.Go(func() {
		renewal.renew()
		renewal.release()
		<-c.renewals
	})
}

// detach returns an exchange for the same object that has no client, and may outlive this one.
func (x *exchange) detach() *exchange {
	x.sanitise()

	request := x.request.Clone()
	request.Method = http.MethodGet

	detached := x.cache.newExchange(x.cache.ctx, x.policy, request, nil)
	detached.key = append(detached.key[:0], x.key...)
	detached.sanitised, detached.authorized = true, x.authorized
	detached.rules.ESILevel = x.rules.ESILevel
	detached.rules.Decision.Backend = x.rules.Decision.Backend
	detached.rules.Decision.Key = strings.Clone(x.rules.Decision.Key)

	return detached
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
