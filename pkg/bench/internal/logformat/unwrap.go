package logformat

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

var (
	// directive matches what stands before the format in a configuration or a command line.
	directive = regexp.MustCompile(`^(?:log_format\s+[\w.-]+(?:\s+escape=\w+)?|(?i:LogFormat|CustomLog\s+(?:"[^"]*"|\S+))|(?:\S*varnishncsa\s(?:.*?\s)?)?-F)\s+`)

	comment      = regexp.MustCompile(`(?m)^\s*#.*\n`)
	continuation = regexp.MustCompile(`\\\r?\n`)
	lineBreak    = regexp.MustCompile(` *\r?\n\s*`)

	unescape = strings.NewReplacer(`\"`, `"`, `\'`, `'`, `\t`, "\t", `\n`, "", `\\`, `\`)
)

// Unwrap returns the bare format in text that was copied from a configuration: without the
// directive, the format's name, the quotes, the escapes and the line breaks.
func Unwrap(text string) (string, error) {
	text = strings.TrimSpace(continuation.ReplaceAllString(comment.ReplaceAllString(text, ""), ""))

	introduction := directive.FindString(text)
	text = text[len(introduction):]

	pieces, rest, closed := quotedPieces(text)

	switch {
	case introduction != "" && !closed:
		return "", errors.New("a quote is not closed")
	case introduction != "" && len(pieces) == 0:
		text = strings.TrimSuffix(text, ";")
	case introduction != "" && hasVariable(rest) && rest[0] != ';' && strings.HasPrefix(introduction, "log_format"):
		return "", errors.New("a part of the format is not in quotes")
	case introduction != "" && strings.Count(rest, "log_format")+strings.Count(rest, "LogFormat") > 0:
		return "", errors.New("it has several formats: give only the one that wrote the log")
	case introduction != "", closed && !hasVariable(rest) && enclosesFormat(text, pieces):
		text = strings.Join(pieces, "")
	}

	return unescape.Replace(lineBreak.ReplaceAllString(text, " ")), nil
}

func hasVariable(text string) bool {
	return strings.ContainsAny(text, "$%")
}

// enclosesFormat tells quotes around the format from quotes that are written to the log, as in
// "$remote_addr" "$request".
func enclosesFormat(text string, pieces []string) bool {
	severalFields := func(piece string) bool { return strings.HasSuffix(piece, " ") || strings.Contains(piece, `\"`) }

	return len(pieces) == 1 || len(pieces) > 1 && (text[0] == '\'' || slices.ContainsFunc(pieces, severalFields))
}

// quotedPieces returns the quoted strings at the start of text, which nginx joins, and the text after them.
func quotedPieces(text string) (pieces []string, rest string, closed bool) {
	for text != "" && (text[0] == '"' || text[0] == '\'') {
		end := 1
		for ; end < len(text) && text[end] != text[0]; end++ {
			if text[end] == '\\' {
				end++
			}
		}

		if end >= len(text) {
			return pieces, text, false
		}

		pieces = append(pieces, text[1:end])
		text = strings.TrimSpace(text[end+1:])

		if strings.HasPrefix(text, "#") {
			_, text, _ = strings.Cut(text, "\n")
			text = strings.TrimSpace(text)
		}
	}

	return pieces, text, true
}
