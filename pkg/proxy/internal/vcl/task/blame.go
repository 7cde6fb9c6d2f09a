package task

import (
	"net/http"
	"strings"
	"time"

	"mse/internal/notstored"
	"mse/pkg/proxy/internal/message"
)

// This file finds out why a program keeps a response out of the cache. The cause is what the
// conditions around the deciding statement have tested, if that is indeed there. So a pass under
// "if (req.http.Cookie)" is due to the cookie, in the built-in VCL and in any other, and a pass
// under a test of the URL is due to a rule, whether or not the request has a cookie.

// Subjects is a set of the things that a condition may test, and that can keep a response out of the cache.
type Subjects uint8

const (
	testsCookie Subjects = 1 << iota
	testsAuthorization
	testsUpgrade
	testsSetCookie
	testsControl
	testsVary
	testsStatus
	testsLifetime
)

var subjects = map[string]Subjects{
	"req.http.cookie":               testsCookie,
	"bereq.http.cookie":             testsCookie,
	"cookie.get":                    testsCookie,
	"cookie.get_re":                 testsCookie,
	"cookie.get_string":             testsCookie,
	"cookie.isset":                  testsCookie,
	"req.http.authorization":        testsAuthorization,
	"bereq.http.authorization":      testsAuthorization,
	"req.http.upgrade":              testsUpgrade,
	"beresp.http.set-cookie":        testsSetCookie,
	"beresp.http.cache-control":     testsControl,
	"beresp.http.cdn-cache-control": testsControl,
	"beresp.http.surrogate-control": testsControl,
	"beresp.http.pragma":            testsControl,
	"beresp.http.vary":              testsVary,
	"beresp.status":                 testsStatus,
	"beresp.ttl":                    testsLifetime,
}

// SubjectOf returns what a condition tests by using a variable or a function.
func SubjectOf(name string) Subjects {
	return subjects[strings.ToLower(name)]
}

// Bypass records why the running statement passes or pipes the request.
func (t *Task) Bypass() {
	switch request := t.Client.Request; {
	case request.Method != http.MethodGet && request.Method != http.MethodHead:
		t.Client.NotStored = notstored.Method
	case t.Tested&testsUpgrade != 0 && request.Header.Has("Upgrade"):
		t.Client.NotStored = notstored.Upgrade
	default:
		t.Client.NotStored = t.blameRequest(request.Header)
	}
}

// MakeUncacheable keeps the response out of the cache. The first cause is kept.
func (t *Task) MakeUncacheable() {
	if !t.Beresp.Uncacheable {
		t.Beresp.Uncacheable, t.Beresp.whyUncacheable = true, t.blameResponse()
	}
}

// SetTTL sets beresp.ttl, and records the cause if that leaves the response stale.
func (t *Task) SetTTL(ttl time.Duration) {
	cause := notstored.None
	if ttl <= 0 {
		cause = t.blameResponse()
	}

	t.Beresp.Lifetime, t.Beresp.whyExpired = max(0, ttl+t.Beresp.Age), cause
}

// WhyNotStored returns the reason for a response that is uncacheable, or has no lifetime.
func (t *Task) WhyNotStored() notstored.Reason {
	if t.Beresp.Uncacheable {
		return t.Beresp.whyUncacheable
	}

	return t.whyExpired()
}

func (t *Task) whyExpired() notstored.Reason {
	switch control := blameControl(*t.Response.Header); {
	case t.Beresp.whyExpired != notstored.None:
		return t.Beresp.whyExpired
	case t.Beresp.Lifetime < 0:
		return notstored.Status
	case control != notstored.None:
		return control
	default:
		return notstored.NoLifetime
	}
}

func (t *Task) blameResponse() notstored.Reason {
	header := *t.Response.Header

	switch {
	case t.Tested&testsSetCookie != 0 && header.Has("Set-Cookie"):
		return notstored.SetCookie
	case t.Tested&testsControl != 0 && blameControl(header) != notstored.None:
		return blameControl(header)
	case t.Tested&testsVary != 0 && header.Has("Vary"):
		return notstored.Vary
	case t.Tested&testsStatus != 0 && t.Response.Status != http.StatusOK:
		return notstored.Status
	case t.Tested&testsLifetime != 0 && t.Beresp.Lifetime <= t.Beresp.Age:
		return t.whyExpired()
	default:
		return t.blameRequest(t.Outbound().Header)
	}
}

func (t *Task) blameRequest(header message.Header) notstored.Reason {
	switch {
	case t.Tested&testsAuthorization != 0 && header.Has("Authorization"):
		return notstored.Authorization
	case t.Tested&testsCookie != 0 && header.Has("Cookie"):
		return notstored.Cookie
	default:
		return notstored.Rule
	}
}

// blameControl returns the directive that speaks against storing a response, or None. Like the
// built-in VCL, it looks for the words anywhere in the fields.
func blameControl(header message.Header) notstored.Reason {
	for _, name := range [...]string{"Surrogate-Control", "CDN-Cache-Control", "Cache-Control", "Pragma"} {
		switch value := strings.ToLower(header.Combined(name)); {
		case strings.Contains(value, "private"):
			return notstored.Private
		case strings.Contains(value, "no-store"):
			return notstored.NoStore
		case strings.Contains(value, "no-cache"), strings.Contains(value, "max-age=0"):
			return notstored.NoLifetime
		}
	}

	return notstored.None
}
