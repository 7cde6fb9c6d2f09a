package semantics

import (
	"strings"

	"mse/pkg/proxy/internal/message"
)

// AcceptedCodings filters a list of codings by what a request accepts, and returns the result as a value for Accept-Encoding.
func AcceptedCodings(request message.Header, codings []string, text *message.Arena) string {
	list := ""

	for _, coding := range codings {
		switch {
		case !Accepts(request, coding):
		case list == "":
			list = coding
		default:
			list = text.Join(list, ", ", coding)
		}
	}

	return list
}

// AcceptsGzip reports whether a request accepts gzip.
func AcceptsGzip(request message.Header) bool {
	return Accepts(request, "gzip")
}

// Accepts reads a request's Accept-Encoding. Without that field a client may
// formally be sent any coding, but few such clients would unpack it.
func Accepts(request message.Header, name string) bool {
	accepts, named := false, false

	for member := range message.Members(request.Combined("Accept-Encoding")) {
		coding, parameter, _ := strings.Cut(member, ";")
		_, weight, weighted := strings.Cut(parameter, "=")
		wanted := !weighted || strings.Trim(weight, "0. \t") != "" && !strings.Contains(weight, "-")

		switch coding = message.TrimSpace(coding); {
		case strings.EqualFold(coding, name), name == "gzip" && isGzip(coding):
			if named = true; wanted {
				return true
			}
		case coding == "*":
			accepts = wanted
		}
	}

	return accepts && !named
}

// IsGzipped reports whether gzip is a response's one coding.
func IsGzipped(response message.Header) bool {
	return isGzip(response.Combined("Content-Encoding"))
}

func isGzip(coding string) bool {
	return strings.EqualFold(coding, "gzip") || strings.EqualFold(coding, "x-gzip")
}

// HasType reports whether a response is of one of the types, such as "text/css" or "text/*".
func HasType(response message.Header, types []string) bool {
	actual, _, _ := strings.Cut(response.Get("Content-Type"), ";")
	actual = message.TrimSpace(actual)

	for _, pattern := range types {
		compared := actual
		if prefix, wild := strings.CutSuffix(pattern, "*"); wild {
			pattern, compared = prefix, actual[:min(len(actual), len(prefix))]
		}

		if strings.EqualFold(compared, pattern) {
			return true
		}
	}

	return false
}

// DeleteDigests removes the checksums that hold only for the bytes which the origin sent.
func DeleteDigests(response *message.Header) {
	response.Delete("Content-MD5", "Content-Digest", "Repr-Digest", "Digest")
}
