package semantics

import (
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
)

// VarySpecification returns the names in Vary: lower case, sorted and joined
// by commas. It is not ok for "*", which no request matches, nor for what is no
// name, which all would.
//
// Accept-Encoding is left out: the cache itself decides whether codings need variants.
func VarySpecification(header message.Header) (specification string, ok bool) {
	var names []string

	for name := range message.Members(header.Combined("Vary")) {
		switch name = strings.ToLower(name); {
		case name == "" || name == "accept-encoding":
		case name == "*" || !httpguts.ValidHeaderFieldName(name):
			return "", false
		default:
			names = append(names, name)
		}
	}

	slices.Sort(names)

	return strings.Clone(strings.Join(slices.Compact(names), ",")), true
}

// AppendVariant appends a request's values for a specification, in a form that
// is equal for requests that mean the same (RFC 9111, 4.1).
func AppendVariant(into []byte, specification string, request message.Header) []byte {
	for specification != "" {
		var name string
		name, specification, _ = strings.Cut(specification, ",")

		// An empty field differs from none.
		if request.Has(name) {
			into = append(into, '=')
			into = appendNormalised(into, name, request.Combined(name))
		}

		into = append(into, '\n')
	}

	return into
}

func appendNormalised(into []byte, name, value string) []byte {
	switch name {
	case "accept-language":
		return appendLanguages(into, value)
	case "cookie", "authorization", "user-agent", "referer", "origin":
		return append(into, value...)
	}

	for member := range message.Members(value) {
		into = append(append(into, member...), ',')
	}

	return into
}

// appendLanguages ignores case, spaces and order: preference is a matter of weights.
func appendLanguages(into []byte, list string) []byte {
	const usualCount = 16

	languages := make([]string, 0, usualCount)

	for language := range message.Members(list) {
		languages = append(languages, language)
	}

	slices.SortFunc(languages, func(a, b string) int {
		for i := range min(len(a), len(b)) {
			if difference := int(lower(a[i])) - int(lower(b[i])); difference != 0 {
				return difference
			}
		}

		return len(a) - len(b)
	})

	for _, language := range languages {
		for i := range len(language) {
			if language[i] != ' ' && language[i] != '\t' {
				into = append(into, lower(language[i]))
			}
		}

		into = append(into, ',')
	}

	return into
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}

	return c
}
