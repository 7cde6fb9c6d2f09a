package semantics

import (
	"iter"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// This file reads Surrogate-Control, which the W3C's Edge Architecture Specification defines.

// DeviceToken is the name of this cache in headers, by which Surrogate-Control can address it.
const DeviceToken = "mse"

// surrogateDirectives yields the directives that name a device, or with "" name none.
func surrogateDirectives(header message.Header, device string) iter.Seq[directive] {
	return func(yield func(directive) bool) {
		for member := range message.Members(header.Combined("Surrogate-Control")) {
			list, target := cutTarget(member)
			if !strings.EqualFold(target, device) {
				continue
			}

			for next := range scanDirectives(list) {
				if !yield(next) {
					return
				}
			}
		}
	}
}

// cutTarget splits "max-age=60;mse". In "max-age=60; no-store" the semicolon stands for a comma.
func cutTarget(member string) (list, target string) {
	semicolon := strings.LastIndexByte(member, ';')
	if semicolon < 0 {
		return member, ""
	}

	var known Directives

	target = message.TrimSpace(member[semicolon+1:])
	if known.addList(target); known != (Directives{}) || strings.ContainsAny(target, `="`) {
		return member, ""
	}

	return member[:semicolon], target
}

// parseSurrogateControl lets a max-age that names this cache replace the
// lifetime and the no-store that are for all surrogates.
func parseSurrogateControl(header message.Header) Directives {
	var directives Directives

	for _, device := range [...]string{DeviceToken, ""} {
		replaced := directives.MaxAge.Given

		for next := range surrogateDirectives(header, device) {
			switch {
			case next.name == "private", !replaced && (next.name == "no-store" || next.name == "no-cache"):
				directives.add(next)
			case next.name == "max-age" && !directives.MaxAge.Given:
				fresh, extension, extended := strings.Cut(next.argument, "+")
				directives.MaxAge.set(fresh)

				if extended {
					directives.StaleWhileRevalidate.set(extension)
				}
			}
		}
	}

	return directives
}

// AsksForESI reports whether Surrogate-Control turns ESI on.
func AsksForESI(header message.Header) bool {
	if !header.Has("Surrogate-Control") {
		return false
	}

	for _, device := range [...]string{DeviceToken, ""} {
		for next := range surrogateDirectives(header, device) {
			if next.name == "content" && strings.Contains(next.argument, "ESI/1.0") {
				return true
			}
		}
	}

	return false
}

// PassOnSurrogateControl removes Surrogate-Control from a response, unless the client is a
// surrogate too and must obey it. The content directive always goes: processing the result
// of ESI again would run the tags that a fragment quotes.
func PassOnSurrogateControl(request message.Header, response *message.Header, text *message.Arena) {
	value := response.Combined("Surrogate-Control")
	response.Delete("Surrogate-Control")

	if value == "" || !IsSurrogate(request) {
		return
	}

	for member := range message.Members(value) {
		list, target := cutTarget(member)

		for next := range scanDirectives(list) {
			if next.name != "content" {
				response.Add("Surrogate-Control", next.format(target, text))
			}
		}
	}
}

// IsSurrogate reports whether a request comes from a cache that obeys Surrogate-Control.
func IsSurrogate(request message.Header) bool {
	return request.Has("Surrogate-Capability")
}

func (d directive) format(target string, text *message.Arena) string {
	formatted := d.name

	if d.quoted {
		formatted = text.Join(formatted, `="`, d.argument, `"`)
	} else if d.argument != "" {
		formatted = text.Join(formatted, "=", d.argument)
	}

	if target != "" {
		return text.Join(formatted, ";", target)
	}

	return formatted
}
