package semantics

import (
	"iter"
	"strings"
)

// separators are the comma, and what people write in its place.
const separators = ",; \t"

// directive is one member of Cache-Control or of a field with the same syntax.
type directive struct {
	name     string // in lower case
	argument string // without its quotes
	quoted   bool
}

// scanDirectives yields the directives of a list. It forgives the usual slips: semicolons
// or spaces for commas, spaces around "=", a colon for "=" and stray quotes. To ignore such
// a member as unknown would share a private page, or guess a lifetime for "max-age = 0".
func scanDirectives(list string) iter.Seq[directive] {
	return func(yield func(directive) bool) {
		for rest := list; ; {
			if rest = strings.TrimLeft(rest, separators+`=:"'`); rest == "" {
				return
			}

			var next directive

			next.name, rest = cutAny(rest, separators+`=:"'`)
			next.name = strings.ToLower(next.name)
			next.argument, next.quoted, rest = cutArgument(rest)

			if !yield(next) {
				return
			}
		}
	}
}

// cutArgument takes the argument, if any, from the text that follows a directive's name.
func cutArgument(text string) (argument string, quoted bool, rest string) {
	sign := strings.TrimLeft(text, " \t")
	if sign == "" || sign[0] != '=' && sign[0] != ':' {
		return "", false, text
	}

	value := strings.TrimLeft(sign[1:], " \t")
	spaced := len(value) != len(text)-1

	if inside, after, closed := cutQuoted(value); closed {
		// With spaces it is no valid list of fields, so a restriction covers the whole response.
		return inside, !spaced, after
	}

	// What follows a space or an unclosed quote may be the next directive.
	if value == "" || value[0] == '"' || spaced && (value[0] < '0' || value[0] > '9') {
		return "", false, value
	}

	argument, rest = cutAny(value, separators)

	return argument, false, rest
}

// cutQuoted takes a quoted string that is followed by a separator or by nothing.
func cutQuoted(text string) (inside, rest string, closed bool) {
	if !strings.HasPrefix(text, `"`) {
		return "", "", false
	}

	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			rest = text[i+1:]
			return text[1:i], rest, rest == "" || strings.IndexByte(separators, rest[0]) >= 0
		}
	}

	return "", "", false
}

func cutAny(text, characters string) (before, rest string) {
	if end := strings.IndexAny(text, characters); end >= 0 {
		return text[:end], text[end:]
	}

	return text, ""
}
