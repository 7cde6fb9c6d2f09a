package syntax

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind int

const (
	endToken         tokenKind = iota
	wordToken                  // a name, a number or a boolean
	stringToken                // its text has no quotes and no escapes
	punctuationToken           // one character
	includeToken
)

type token struct {
	Position
	kind tokenKind
	text string
}

func (t token) is(characters string) bool {
	return t.kind == punctuationToken && strings.Contains(characters, t.text)
}

func (t token) String() string {
	if t.kind == endToken {
		return "the end of the file"
	}

	const longest = 40

	return Quote(t.text[:min(len(t.text), longest)])
}

// scanner cuts one libconfig file into tokens.
type scanner struct {
	Position
	rest string
}

const includeDirective = "@include"

var (
	word         = regexp.MustCompile(`^[A-Za-z0-9_*.+-]+`)
	hexEscape    = regexp.MustCompile(`^\\[xX][0-9A-Fa-f]{2}`)
	shortEscapes = map[byte]byte{
		'\\': '\\', '"': '"', 'a': '\a', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t', 'v': '\v',
	}
)

func (s *scanner) next() (token, *Error) {
	if err := s.skipBlanks(); err != nil {
		return token{}, err
	}

	start := s.Position

	switch {
	case s.rest == "":
		return token{start, endToken, ""}, nil
	case s.rest[0] == '"':
		return s.quoted()
	case strings.IndexByte("=:;,{}()[]", s.rest[0]) >= 0:
		return token{start, punctuationToken, s.take(1)}, nil
	case strings.HasPrefix(s.rest, includeDirective):
		return token{start, includeToken, s.take(len(includeDirective))}, nil
	}

	if text := word.FindString(s.rest); text != "" {
		return token{start, wordToken, s.take(len(text))}, nil
	}

	character, _ := utf8.DecodeRuneInString(s.rest)
	if unicode.Is(unicode.Quotation_Mark, character) {
		return token{}, errorAt(start, "unexpected %q: a string goes in plain double quotes", character)
	}

	return token{}, errorAt(start, "unexpected character %q", character)
}

func (s *scanner) take(length int) string {
	text := s.rest[:length]
	s.rest = s.rest[length:]
	s.Line += strings.Count(text, "\n")

	return text
}

// skipBlanks passes over white space and comments.
func (s *scanner) skipBlanks() *Error {
	for {
		s.take(len(s.rest) - len(strings.TrimLeftFunc(s.rest, unicode.IsSpace)))

		switch {
		case strings.HasPrefix(s.rest, "#"), strings.HasPrefix(s.rest, "//"):
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.take(len(comment))
		case strings.HasPrefix(s.rest, "/*"):
			comment, _, closed := strings.Cut(s.rest[len("/*"):], "*/")
			if !closed {
				return errorAt(s.Position, "this /* comment is never closed")
			}

			s.take(len("/*") + len(comment) + len("*/"))
		default:
			return nil
		}
	}
}

// quoted reads a string, which must end on the line where it starts. A string that runs on nearly
// always lacks a quote, and the error would otherwise be reported far from its cause.
func (s *scanner) quoted() (token, *Error) {
	var text strings.Builder

	s.take(1)

	for !strings.HasPrefix(s.rest, `"`) {
		switch {
		case s.rest == "" || s.rest[0] == '\n':
			return token{}, errorAt(s.Position, `this string has no closing " on its line`)
		case s.rest[0] == '\\':
			text.WriteByte(s.escape())
		default:
			text.WriteString(s.take(1))
		}
	}

	s.take(1)

	return token{s.Position, stringToken, text.String()}, nil
}

// escape reads an escape sequence. A backslash that starts no known sequence stands for itself.
func (s *scanner) escape() byte {
	if hex := hexEscape.FindString(s.rest); hex != "" {
		value, _ := strconv.ParseUint(s.take(len(hex))[len(`\x`):], 16, 8)

		return byte(value)
	}

	if len(s.rest) > 1 {
		if value, known := shortEscapes[s.rest[1]]; known {
			s.take(2)

			return value
		}
	}

	return s.take(1)[0]
}
