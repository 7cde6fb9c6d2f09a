package vcl

import (
	"math"
	"net/http"
	"strings"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/vcl/task"
)

const (
	// An origin's clock that is off by less than this is taken to be right.
	clockSkew = 10 * time.Second

	// notCacheable is the lifetime of a response whose status gives it none.
	notCacheable = -time.Second
)

// assess returns the lifetimes with which vcl_backend_response starts. They are Varnish's, not those of
// RFC 9111: private and no-store are for the built-in VCL to obey, so that a program can overrule them.
func assess(response *semantics.Response, defaults *conf.Caching) task.Fetched {
	header := response.Header

	fetched := task.Fetched{Received: response.Received, Grace: defaults.DefaultGrace, Keep: defaults.DefaultKeep, Stream: true}
	fetched.Age = leadingSeconds(header.Get("Age"))

	switch response.Status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusMultipleChoices, http.StatusMovedPermanently,
		http.StatusNotModified, http.StatusNotFound, http.StatusGone, http.StatusRequestURITooLong:
		fetched.Lifetime = statedLifetime(response, defaults.DefaultTTL)
	case http.StatusFound, http.StatusTemporaryRedirect:
		fetched.Lifetime = statedLifetime(response, notCacheable)
	default:
		fetched.Lifetime = notCacheable
	}

	if grace, given := directive(header, "stale-while-revalidate"); given && fetched.Lifetime >= 0 {
		fetched.Grace = grace
	}

	return fetched
}

func statedLifetime(response *semantics.Response, otherwise time.Duration) time.Duration {
	header := response.Header

	for _, name := range [...]string{"s-maxage", "max-age"} {
		if lifetime, given := directive(header, name); given {
			return lifetime
		}
	}

	if !header.Has("Expires") {
		return otherwise
	}

	expires, valid := message.ParseDate(header.Get("Expires"))
	if !valid {
		return otherwise
	}

	date, dated := message.ParseDate(header.Get("Date"))
	if !dated || date.Sub(response.Received).Abs() < clockSkew {
		date = response.Received
	}

	return min(max(0, expires.Sub(date)), math.MaxInt32*time.Second)
}

// directive returns the seconds of a directive of Cache-Control. A value that is no number counts as 0.
func directive(header message.Header, name string) (time.Duration, bool) {
	for member := range message.Members(header.Get("Cache-Control")) {
		if key, value, _ := strings.Cut(member, "="); strings.EqualFold(message.TrimSpace(key), name) && value != "" {
			return leadingSeconds(strings.Trim(value, "\" \t")), true
		}
	}

	return 0, false
}

func leadingSeconds(text string) time.Duration {
	seconds, _ := message.ParseDigits(strings.TrimSuffix(text, strings.TrimLeft(text, "0123456789")), math.MaxInt32)

	return time.Duration(seconds) * time.Second
}
