package semantics

import (
	"strings"
	"time"

	"mse/pkg/proxy/internal/message"
)

// heuristicShare is the part of its time unmodified for which a response is taken to be fresh.
const heuristicShare = 10

// Heuristics give a lifetime to responses that state none.
type Heuristics struct {
	Default  time.Duration // without Last-Modified
	Min, Max time.Duration // with it
}

// Response is what a backend answered, and when.
type Response struct {
	Status   int
	Header   message.Header
	Sent     time.Time // the request
	Received time.Time
}

// Assessment is what a response says about caching it.
type Assessment struct {
	Directives

	Forbidden bool // no shared cache may store it
	Cacheable bool // it has a lifetime, or its status allows one to be guessed
	Explicit  bool // it states its lifetime

	Age      time.Duration // on arrival
	Lifetime time.Duration // the age up to which it is fresh
}

// Assess applies RFC 9111, 3 and 4.2.
func Assess(response Response, heuristics Heuristics) Assessment {
	control := readControl(response.Status, response.Header)

	date, dated := message.ParseDate(response.Header.Get("Date"))
	if !dated {
		date = response.Received
	}

	a := Assessment{Directives: control.Directives, Age: initialAge(response, date), Explicit: true}

	switch {
	case a.lifetime().Given:
		a.Lifetime = a.lifetime().Value
	case response.Header.Has("Expires"):
		if expires, valid := message.ParseDate(response.Header.Combined("Expires")); valid {
			a.Lifetime = min(max(0, expires.Sub(date)), maxSeconds*time.Second)
		}
	default:
		a.Explicit = false
	}

	a.Cacheable = a.Explicit || a.Public || isCacheableByDefault(response.Status)
	if a.Cacheable && !a.Explicit {
		a.Lifetime = heuristics.lifetime(response.Header, date)
	}

	if control.ceiling.Given {
		a.Lifetime = min(a.Lifetime, control.ceiling.Value)
	}

	if a.NoCache {
		a.Lifetime = 0
	}

	a.Forbidden = a.NoStore || a.Private || concernsOneClient(response.Status)

	return a
}

// ForbidsStale reports whether the response must be validated once it is stale.
func (a *Assessment) ForbidsStale() bool {
	// s-maxage implies proxy-revalidate, but whoever adds RFC 5861's directives means them.
	allowed := a.StaleWhileRevalidate.Given || a.StaleIfError.Given

	return a.NoCache || a.MustRevalidate || a.ProxyRevalidate || a.SharedMaxAge.Given && !allowed
}

// AllowsAuthorization reports whether a response to a request with credentials
// may be shared (RFC 9111, 3.5).
func (a *Assessment) AllowsAuthorization() bool {
	return a.Public || a.MustRevalidate || a.SharedMaxAge.Given
}

func (h Heuristics) lifetime(header message.Header, date time.Time) time.Duration {
	// An origin that says only this does not want its response reused unchecked.
	if header.Lists("Pragma", "no-cache") && !header.Has("Cache-Control") {
		return 0
	}

	modified, valid := message.ParseDate(header.Get("Last-Modified"))
	if !valid {
		return h.Default
	}

	return min(max(date.Sub(modified)/heuristicShare, h.Min), h.Max)
}

// initialAge follows RFC 9111, 4.2.3 and 5.1.
func initialAge(response Response, date time.Time) time.Duration {
	// What follows the number is ignored, be it more members or a fraction. So is a minus
	// sign: it comes from an overflow or a wrong clock, and the age is unsure by that much.
	stated := strings.TrimPrefix(response.Header.Get("Age"), "-")
	seconds, _ := message.ParseDigits(strings.TrimSuffix(stated, strings.TrimLeft(stated, "0123456789")), maxSeconds)

	// Date counts whole seconds, so only whole seconds since then are evidence of age.
	apparent := response.Received.Sub(date).Truncate(time.Second)
	corrected := time.Duration(seconds)*time.Second + response.Received.Sub(response.Sent)

	return min(max(apparent, corrected), maxSeconds*time.Second)
}
