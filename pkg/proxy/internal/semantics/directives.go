// Package semantics says what HTTP's headers mean to a shared cache: RFC 9110,
// 9111, 5861 and 9213. It does no I/O.
package semantics

import (
	"strings"
	"time"

	"mse/pkg/proxy/internal/message"
)

// maxSeconds is what any larger number of seconds counts as (RFC 9111, 1.2.2).
const maxSeconds = 1 << 31

// misusedSeparators are what people write between directives in place of a comma.
const misusedSeparators = "; \t"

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

	for member := range message.Members(header.Combined("Cache-Control")) {
		name, argument, _ := strings.Cut(member, "=")
		directives.add(strings.ToLower(name), unquote(argument))

		if bare, _, _ := strings.Cut(member, `"`); strings.ContainsAny(bare, misusedSeparators) {
			directives.addRestrictions(bare)
		}
	}

	return directives
}

// addRestrictions reads a member that lacks its commas, such as "private; max-age=60".
// To ignore it as unknown would share what was meant not to be.
func (d *Directives) addRestrictions(member string) {
	isSeparator := func(r rune) bool { return strings.ContainsRune(misusedSeparators, r) }

	for word := range strings.FieldsFuncSeq(strings.ToLower(member), isSeparator) {
		if word == "private" || word == "no-store" || word == "no-cache" {
			d.add(word, "")
		}
	}
}

func unquote(text string) string {
	if len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"' {
		return text[1 : len(text)-1]
	}

	return text
}

func (d *Directives) add(name, argument string) {
	switch name {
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
		d.restrict(&d.NoCache, argument)
	case "private":
		d.restrict(&d.Private, argument)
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
func (d *Directives) restrict(whole *bool, fields string) {
	if fields == "" {
		*whole = true
	} else {
		d.Unshared += fields + ","
	}
}
