package invalidation

import (
	"errors"
	"net/http"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/policy"
)

// Execute carries out the purge that a policy has ordered for a request, and counts the objects in the order.
// Its error is a policy.Failure.
func (i *Invalidator) Execute(steering policy.Policy, client *policy.Client) error {
	order := &client.Purge

	// A bad pattern refuses the request before anything else is removed.
	for _, expression := range order.Bans {
		if err := i.Ban(expression); errors.Is(err, engine.ErrBadBan) {
			return policy.Failure{Status: http.StatusBadRequest, Err: err}
		} else if err != nil {
			return policy.Unavailable(err)
		}
	}

	var err error

	switch {
	case order.Tags != nil:
		order.Count, err = i.PurgeTags(order.Tags, order.Mode)
	case order.SparesURL:
	case order.ByKey:
		order.Count, err = i.PurgeKey(string(client.LookupKey), order.Mode)
	default:
		order.Count, err = i.PurgeURL(steering, client.Request, order.Mode)
	}

	if err != nil {
		return policy.Unavailable(err)
	}

	return nil
}
