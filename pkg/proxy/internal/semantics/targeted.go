package semantics

import (
	"strconv"
	"strings"

	"github.com/dunglas/httpsfv"

	"mse/pkg/proxy/internal/message"
)

// DeviceToken is the name of this cache in headers, by which Surrogate-Control can address it.
const DeviceToken = "mse"

// responseDirectives picks the field that speaks most directly to this cache.
// If that is not Cache-Control, Expires does not count either (RFC 9213, 2.2).
func responseDirectives(header message.Header) (directives Directives, targeted bool) {
	if directives, ok := parseSurrogateControl(header); ok {
		// It is often set for a whole site, and has no way to say private itself.
		general := ParseCacheControl(header)
		directives.Private, directives.Unshared = general.Private, general.Unshared

		return directives, true
	}

	if directives, ok := parseTargeted(header.Combined("CDN-Cache-Control")); ok {
		return directives, true
	}

	return ParseCacheControl(header), false
}

// parseTargeted reads a structured dictionary. An invalid one is ignored whole.
func parseTargeted(value string) (Directives, bool) {
	if value == "" {
		return Directives{}, false
	}

	dictionary, err := httpsfv.UnmarshalDictionary([]string{value})
	if err != nil {
		return Directives{}, false
	}

	var directives Directives

	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		takesSeconds := strings.HasSuffix(name, "age") || strings.HasPrefix(name, "stale-")

		switch argument := item.Value.(type) {
		case int64:
			directives.add(name, strconv.FormatInt(argument, 10))
		case string:
			if name == "no-cache" || name == "private" {
				directives.add(name, argument)
			}
		default:
			if argument != false && !takesSeconds {
				directives.add(name, "")
			}
		}
	}

	return directives, true
}

// surrogateDirectives visits those of Surrogate-Control (W3C Edge Architecture)
// that are for this cache: first those that name it, then those for all.
func surrogateDirectives(header message.Header, visit func(name, argument string)) {
	for _, wanted := range [...]string{DeviceToken, ""} {
		for member := range message.Members(header.Combined("Surrogate-Control")) {
			directive, target, _ := strings.Cut(member, ";")
			if message.TrimSpace(target) == wanted {
				name, argument, _ := strings.Cut(message.TrimSpace(directive), "=")
				visit(strings.ToLower(name), unquote(argument))
			}
		}
	}
}

func parseSurrogateControl(header message.Header) (Directives, bool) {
	var directives Directives

	surrogateDirectives(header, func(name, argument string) {
		switch {
		case name == "no-store" && !directives.MaxAge.Given:
			directives.NoStore = true
		case name == "max-age":
			fresh, extension, extended := strings.Cut(argument, "+")
			directives.MaxAge.set(fresh)

			if extended {
				directives.StaleWhileRevalidate.set(extension)
			}
		}
	})

	return directives, directives.NoStore || directives.MaxAge.Given
}

// AsksForESI reports whether Surrogate-Control turns ESI on.
func AsksForESI(header message.Header) bool {
	asks := false

	surrogateDirectives(header, func(name, argument string) {
		asks = asks || name == "content" && strings.Contains(argument, "ESI/1.0")
	})

	return asks
}
