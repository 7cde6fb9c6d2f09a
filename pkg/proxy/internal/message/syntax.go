package message

import (
	"iter"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// ParseField parses a header line without its line end. It accepts only what RFC 9112 lets a sender write.
func ParseField(line string) (Field, bool) {
	name, value, found := strings.Cut(line, ":")
	valid := found && httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value)

	return Field{name, TrimSpace(value)}, valid
}

// TrimSpace removes spaces and tabs from both ends.
func TrimSpace(text string) string {
	for text != "" && (text[0] == ' ' || text[0] == '\t') {
		text = text[1:]
	}

	for text != "" && (text[len(text)-1] == ' ' || text[len(text)-1] == '\t') {
		text = text[:len(text)-1]
	}

	return text
}

// Members yields the members of a comma-separated list. A comma inside a quoted string is not a separator.
func Members(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := list; rest != ""; {
			var member string
			if member, rest = cutMember(rest); !yield(member) {
				return
			}
		}
	}
}

func cutMember(list string) (member, rest string) {
	quoted := false

	for i := 0; i < len(list); i++ {
		switch {
		case list[i] == '"':
			quoted = !quoted
		case list[i] == '\\' && quoted:
			i++
		case list[i] == ',' && !quoted:
			return TrimSpace(list[:i]), list[i+1:]
		}
	}

	return TrimSpace(list), ""
}

// ParseDigits parses an unsigned decimal number. A number greater than limit is returned as limit.
func ParseDigits(text string, limit int64) (int64, bool) {
	var number int64

	for i := range len(text) {
		digit := int64(text[i]) - '0'
		if digit < 0 || digit > 9 {
			return 0, false
		}

		if number > (limit-digit)/10 {
			number = limit
		} else {
			number = number*10 + digit
		}
	}

	return number, text != ""
}

// AllowsBody reports whether a response with that status can have content.
func AllowsBody(status int) bool {
	return status >= http.StatusOK && status != http.StatusNoContent && status != http.StatusNotModified
}

// IsTarget reports whether text is a path and query that can go in a request line. A fragment is refused:
// an origin might cut it off, and serve a different path from the one that the rules saw.
func IsTarget(text string) bool {
	isForbidden := func(r rune) bool { return r <= ' ' || r == '\x7f' || r == '#' }

	return strings.HasPrefix(text, "/") && !strings.ContainsFunc(text, isForbidden)
}

// NormalHost returns a host in lower case, without its scheme's default port.
func NormalHost(scheme, host string) string {
	port := ":80"
	if scheme == "https" {
		port = ":443"
	}

	return strings.ToLower(strings.TrimSuffix(host, port))
}

// SplitTags splits a list of tags at spaces and commas.
func SplitTags(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r <= ' ' || r == ',' })
}

// CleanValue makes text safe as a header's value. It turns the control characters that could break a line
// into spaces, and trims white space. It allocates only for text that has such characters.
func CleanValue(text string) string {
	if !httpguts.ValidHeaderFieldValue(text) {
		clean := []byte(text)

		for i, c := range clean {
			if c < ' ' || c == '\x7f' {
				clean[i] = ' '
			}
		}

		text = View(clean)
	}

	return TrimSpace(text)
}
