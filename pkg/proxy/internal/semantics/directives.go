// Package semantics says what HTTP's headers mean to a shared cache: RFC 9110,
// 9111, 5861 and 9213. It does no I/O.
package semantics

import (
	"net/http"
	"time"

	"mse/pkg/proxy/internal/message"
)

// maxSeconds is what any larger number of seconds counts as (RFC 9111, 1.2.2).
const maxSeconds = 1 << 31

// Seconds is the argument of a directive that may be absent.
type Seconds struct {
	Value time.Duration
	Given bool
}

// set keeps the first of several values. An invalid one counts as zero, which
// is the cautious reading of each directive but min-fresh.
func (s *Seconds) set(argument string) {
	if !s.Given {
		seconds, _ := message.ParseDigits(argument, maxSeconds)
		*s = Seconds{time.Duration(seconds) * time.Second, true}
	}
}

// Directives are the Cache-Control directives of a request or a response.
type Directives struct {
	MaxAge, SharedMaxAge               Seconds
	MaxStale, MinFresh                 Seconds
	StaleWhileRevalidate, StaleIfError Seconds

	NoStore, NoCache, Private, Public bool
	MustRevalidate, ProxyRevalidate   bool
	MustUnderstand, NoTransform       bool
	OnlyIfCached                      bool

	// Unshared lists the fields that no-cache or private name, separated by commas.
	Unshared string
}

// ParseCacheControl reads a message's Cache-Control.
func ParseCacheControl(header message.Header) Directives {
	var directives Directives
	directives.addList(header.Combined("Cache-Control"))

	return directives
}

func (d *Directives) addList(list string) {
	for next := range scanDirectives(list) {
		d.add(next)
	}
}

// lifetime returns the directive that tells a shared cache how long the response is fresh.
func (d *Directives) lifetime() Seconds {
	if d.SharedMaxAge.Given {
		return d.SharedMaxAge
	}

	return d.MaxAge
}

// forbidsStoring applies must-understand, which lifts no-store for a known status (RFC 9111, 5.2.2.3).
func (d *Directives) forbidsStoring(status int) bool {
	if d.MustUnderstand {
		return http.StatusText(status) == ""
	}

	return d.NoStore
}

func (d *Directives) add(next directive) {
	switch argument := next.argument; next.name {
	case "max-age":
		d.MaxAge.set(argument)
	case "s-maxage":
		d.SharedMaxAge.set(argument)
	case "min-fresh":
		d.MinFresh.set(argument)
	case "stale-while-revalidate":
		d.StaleWhileRevalidate.set(argument)
	case "stale-if-error":
		d.StaleIfError.set(argument)
	case "max-stale":
		d.MaxStale.set(argument)

		if argument == "" {
			d.MaxStale.Value = maxSeconds * time.Second
		}
	case "no-cache":
		d.restrict(&d.NoCache, next)
	case "private":
		d.restrict(&d.Private, next)
	case "no-store":
		d.NoStore = true
	case "public":
		d.Public = true
	case "must-revalidate":
		d.MustRevalidate = true
	case "proxy-revalidate":
		d.ProxyRevalidate = true
	case "must-understand":
		d.MustUnderstand = true
	case "no-transform":
		d.NoTransform = true
	case "only-if-cached":
		d.OnlyIfCached = true
	}
}

// restrict handles a directive that covers the named fields, or else the whole response.
// Only a quoted argument names fields: "private=true" means the whole response.
func (d *Directives) restrict(whole *bool, next directive) {
	if next.quoted && next.argument != "" {
		d.Unshared += next.argument + ","
	} else {
		*whole = true
	}
}
