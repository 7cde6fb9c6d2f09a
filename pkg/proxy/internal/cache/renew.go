package cache

import (
	"slices"
	"time"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/policy"
)

const maxRenewalBody = 64 << 10

// renewInBackground fetches a graced object anew. It does nothing if that is already under way,
// or if so many renewals are running that it is better left to a later request.
func (t *transaction) renewInBackground() {
	t.vary = string(t.Object.Vary())

	flight, leads := t.joinFlight()
	if !leads {
		return
	}

	select {
	case t.cache.renewals <- struct{}{}:
	default:
		flight.Abandon(nil)
		return
	}

	// A policy may look up a request that has a body, and the renewal then needs that body too.
	t.Request.KeepBody(maxRenewalBody, t.Claim)

	detached := &query{cache: t.cache, config: t.config, client: t.Detach(), stripe: t.stripe, key: slices.Clone(t.key)}
	detached.watchFor(&t.query, observe.Renewal)

	t.cache.background.Go(func() {
		renew(detached, flight)
		<-detached.cache.renewals
	})
}

// renew runs a fetch that has no transaction. Its failures are logged, and there is no client to tell.
func renew(q *query, flight *collapse.Flight) {
	var found candidate
	defer found.close()
	defer q.client.Release()

	if q.now = time.Now(); !q.search(&found) || q.judge(&found) == servable {
		flight.Abandon(nil)
		q.endWatchUnused()

		return
	}

	var f fetch

	f.begin(q.cache.ctx, q, policy.ForRenewal, &found, collapse.Unmarked)
	f.lead(flight)
	f.run()

	// Slices are fetched only for a reader.
	f.closeResponse()
	f.endWatch()

	if f.object != nil {
		f.object.Close()
	}
}
