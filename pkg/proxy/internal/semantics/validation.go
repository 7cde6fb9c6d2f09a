package semantics

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"mse/pkg/proxy/internal/message"
)

// WeakPrefix marks an entity tag that stands for equivalent bodies, not for equal ones.
const WeakPrefix = "W/"

// HasValidator reports whether a response can be revalidated.
func HasValidator(response message.Header) bool {
	return response.Has("ETag") || response.Has("Last-Modified")
}

// StrongValidator returns what If-Range may carry for a response, or "" (RFC 9110, 13.1.5).
func StrongValidator(response message.Header) string {
	if tag := response.Get("ETag"); tag != "" {
		if strings.HasPrefix(tag, WeakPrefix) {
			return ""
		}

		return tag
	}

	return strongDate(response)
}

// strongDate returns Last-Modified if no second change can have fallen in that second.
func strongDate(response message.Header) string {
	modified, valid := message.ParseDate(response.Get("Last-Modified"))
	date, dated := message.ParseDate(response.Get("Date"))

	if !valid || !dated || date.Sub(modified) < time.Second {
		return ""
	}

	return response.Get("Last-Modified")
}

// AddConditions makes a request ask whether a stored response still holds.
func AddConditions(request *message.Header, stored message.Header) {
	if tag := stored.Get("ETag"); tag != "" {
		request.Add("If-None-Match", tag)
	}

	if modified := stored.Get("Last-Modified"); modified != "" {
		request.Add("If-Modified-Since", modified)
	}
}

// EvaluateConditions returns 304 or 412 if a request's conditions call for
// that in place of a successful response, and otherwise 0 (RFC 9110, 13.2.2).
func EvaluateConditions(request, response message.Header) int {
	if !slices.ContainsFunc(request, IsCondition) {
		return 0
	}

	tag := response.Get("ETag")

	if tags := request.Combined("If-Match"); tags != "" {
		if !listsTag(tags, tag, true) {
			return http.StatusPreconditionFailed
		}
	} else if changed, known := changedSince(request.Combined("If-Unmodified-Since"), response.Get("Last-Modified")); known && changed {
		return http.StatusPreconditionFailed
	}

	if tags := request.Combined("If-None-Match"); tags != "" {
		if listsTag(tags, tag, false) {
			return http.StatusNotModified
		}

		return 0
	}

	modified := response.Get("Last-Modified")
	if modified == "" {
		modified = response.Get("Date")
	}

	if changed, known := changedSince(request.Combined("If-Modified-Since"), modified); known && !changed {
		return http.StatusNotModified
	}

	return 0
}

// IsCondition reports whether a field makes a request conditional.
func IsCondition(field message.Field) bool {
	return field.Is("If-None-Match") || field.Is("If-Modified-Since") || field.Is("If-Match") ||
		field.Is("If-Unmodified-Since") || field.Is("If-Range")
}

func listsTag(list, tag string, strong bool) bool {
	if list == "*" {
		return true
	}

	if tag == "" || strong && strings.HasPrefix(tag, WeakPrefix) {
		return false
	}

	for member := range message.Members(list) {
		if member == tag || !strong && weaklyEqual(member, tag) {
			return true
		}
	}

	return false
}

func weaklyEqual(a, b string) bool {
	return strings.TrimPrefix(a, WeakPrefix) == strings.TrimPrefix(b, WeakPrefix)
}

func changedSince(since, modified string) (changed, known bool) {
	if since == "" || modified == "" {
		return false, false
	}

	sinceTime, sinceValid := message.ParseDate(since)
	modifiedTime, modifiedValid := message.ParseDate(modified)

	return modifiedTime.After(sinceTime), sinceValid && modifiedValid
}

// DescribesSame reports whether a response to HEAD has validators, and they are
// those of a stored response (RFC 9111, 4.3.5).
func DescribesSame(stored, head message.Header) bool {
	for _, name := range [...]string{"ETag", "Last-Modified"} {
		if head.Has(name) && head.Get(name) != stored.Get(name) {
			return false
		}
	}

	return HasValidator(head)
}

// Confirms reports whether a 304 is about the stored response whose conditions were sent.
// An origin that looks only at If-Modified-Since can answer 304 about another user's
// page, which shows in the entity tag (RFC 9111, 4.3.4).
func Confirms(stored, notModified message.Header) bool {
	tag, storedTag := notModified.Get("ETag"), stored.Get("ETag")
	if tag == "" || storedTag == "" || !stored.Has("Last-Modified") {
		return HasValidator(stored)
	}

	return withoutCoding(tag) == withoutCoding(storedTag)
}

// withoutCoding removes what origins add to an entity tag when they compress.
func withoutCoding(tag string) string {
	tag = strings.Trim(strings.TrimPrefix(tag, WeakPrefix), `"`)

	for _, coding := range [...]string{"gzip", "br", "zstd", "deflate"} {
		if bare, found := strings.CutSuffix(tag, coding); found {
			return strings.TrimRight(bare, `-;+"`)
		}
	}

	return tag
}

// Update returns a stored header with the fields of a 304 in place of its own
// (RFC 9111, 3.2). The fields that describe the stored bytes stay.
func Update(stored, newer message.Header) message.Header {
	newer = slices.Clone(newer)
	newer.Delete("Content-Encoding", "Content-Range", "ETag")
	DeleteDigests(&newer)

	// The body was chosen by every field that the stored Vary names, even if the 304 names fewer.
	if newer.Has("Vary") {
		for name := range message.Members(stored.Combined("Vary")) {
			if name != "" && !newer.Lists("Vary", name) {
				newer.Add("Vary", strings.Clone(name))
			}
		}
	}

	kept := slices.DeleteFunc(stored.Clone(), func(field message.Field) bool { return newer.Has(field.Name) })

	return append(kept, newer...)
}

// DeleteRepresentation removes what a 304 must not repeat (RFC 9110, 15.4.5).
func DeleteRepresentation(header *message.Header) {
	header.Delete("Content-Type", "Content-Encoding", "Content-Language", "Content-Range", "Content-MD5",
		"Content-Digest", "Accept-Ranges")
}
