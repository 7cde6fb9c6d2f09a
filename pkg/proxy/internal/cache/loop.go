package cache

import (
	"errors"
	"hash/maphash"
	"net/http"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// Each request to a backend gains a member of CDN-Loop (RFC 8586), with a token
// that only this node makes for this key. A request that brings that token back
// would wait for its own fetch. One that comes back for another key may be an
// origin's own, with a copied header, so of those only the number is bounded.

const (
	loopField  = "CDN-Loop"
	loopPrefix = semantics.DeviceToken + "; token="

	// maxHops is how many caches like this one a request may pass.
	maxHops = 10
)

var errLoop = statusError{http.StatusLoopDetected, errors.New("the request goes round in a loop: a backend leads back to this cache")}

func (x *exchange) loopToken() string {
	return x.rules.Text.Hex(maphash.Bytes(x.cache.loopSeed, x.key))
}

func (x *exchange) isLooping() bool {
	hops := 0

	for member := range message.Members(x.request.Header.Combined(loopField)) {
		token, ours := strings.CutPrefix(member, loopPrefix)
		if !ours {
			continue
		}

		if hops++; hops == maxHops || token == x.loopToken() {
			return true
		}
	}

	return false
}
