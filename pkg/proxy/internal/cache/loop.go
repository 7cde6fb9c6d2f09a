package cache

import (
	"errors"
	"hash/maphash"
	"net/http"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// Each request to a backend gains a member of CDN-Loop (RFC 8586), with a token that only this
// node makes for this key. A request that brings the token back would wait for its own fetch.
// A request that comes back for another key may be the origin's own, with a copied header,
// so for those only the number of hops is bounded.

const (
	loopField  = "CDN-Loop"
	loopPrefix = semantics.DeviceToken + "; token="

	// maxHops is how many caches like this one a request may pass.
	maxHops = 10
)

var errLoop = policy.Failure{
	Status: http.StatusLoopDetected,
	Err:    errors.New("the request goes round in a loop: a backend leads back to this cache"),
}

func (q *query) loopToken() string {
	return q.client.Text.Hex(maphash.Bytes(q.cache.loopSeed, q.key))
}

func (q *query) isLooping() bool {
	hops := 0

	for member := range message.Members(q.client.Request.Header.Combined(loopField)) {
		token, ours := strings.CutPrefix(member, loopPrefix)
		if !ours {
			continue
		}

		if hops++; hops == maxHops || token == q.loopToken() {
			return true
		}
	}

	return false
}
