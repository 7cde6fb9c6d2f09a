package syntax

import (
	"encoding/base64"
	"strconv"
	"strings"
	"unicode/utf8"
)

type tokenKind int

const (
	tokenEnd tokenKind = iota
	tokenName
	tokenNumber
	tokenString
	tokenBlob
	tokenSymbol
)

type token struct {
	Position
	kind tokenKind
	text string // of a string or a blob: its value
}

// is reports whether the token is that word or symbol.
func (t token) is(text string) bool {
	return t.text == text && (t.kind == tokenName || t.kind == tokenSymbol)
}

func (t token) describe() string {
	const longest = 40

	switch t.kind {
	case tokenEnd:
		return "the end of the file"
	case tokenString:
		return "a string"
	case tokenBlob:
		return "a blob"
	default:
		return strconv.Quote(t.text[:min(len(t.text), longest)])
	}
}

// symbols has the longer ones first.
var symbols = strings.Fields("== != <= >= !~ && || += -= *= /= { } ( ) ; , . = < > ~ ! + - * / %")

// lexer cuts one source into tokens.
type lexer struct {
	Position // of the next byte
}

func (l *lexer) rest() string {
	return l.Source.Text[l.Offset:]
}

func (l *lexer) next() (token, *Error) {
	if err := l.skipBlanks(); err != nil {
		return token{}, err
	}

	switch rest := l.rest(); {
	case rest == "":
		return l.take(tokenEnd, 0), nil
	case strings.HasPrefix(rest, "C{"):
		return token{}, l.Errorf("inline C is not supported")
	case l.isAtString():
		return l.string()
	case rest[0] == ':':
		return l.blob()
	case isLetter(rest[0]):
		return l.name()
	case isDigit(rest[0]):
		return l.number(), nil
	default:
		return l.symbol()
	}
}

func (l *lexer) take(kind tokenKind, length int) token {
	taken := token{l.Position, kind, l.rest()[:length]}
	l.Offset += length

	return taken
}

// skipBlanks skips white space and comments.
func (l *lexer) skipBlanks() *Error {
	for {
		l.Offset += span(l.rest(), isBlank)

		switch rest := l.rest(); {
		case strings.HasPrefix(rest, "#"), strings.HasPrefix(rest, "//"):
			l.Offset += span(rest, func(c byte) bool { return c != '\n' })
		case strings.HasPrefix(rest, "/*"):
			comment, _, closed := strings.Cut(rest[len("/*"):], "*/")
			if !closed {
				return l.Errorf("this comment has no */")
			}

			l.Offset += len("/*") + len(comment) + len("*/")
		default:
			return nil
		}
	}
}

func (l *lexer) isAtString() bool {
	return strings.HasPrefix(l.rest(), `"`) || strings.HasPrefix(l.rest(), `{"`)
}

// string reads a string in any kind of quotes. VCL has no escapes.
func (l *lexer) string() (token, *Error) {
	switch {
	case strings.HasPrefix(l.rest(), `{"`):
		return l.quoted(`{"`, `"}`)
	case strings.HasPrefix(l.rest(), `"""`):
		return l.quoted(`"""`, `"""`)
	default:
		return l.quoted(`"`, `"`)
	}
}

func (l *lexer) quoted(opening, closing string) (token, *Error) {
	text, _, closed := strings.Cut(l.rest()[len(opening):], closing)

	switch {
	case opening == `"` && (!closed || strings.Contains(text, "\n")):
		return token{}, l.Errorf(`this string does not end on its line; a string with quotes or several lines is written {"so"}`)
	case !closed:
		return token{}, l.Errorf("this string has no closing %s", closing)
	case strings.Contains(text, "\x00"):
		return token{}, l.Errorf("this string has a NUL byte")
	}

	taken := l.take(tokenString, len(opening)+len(text)+len(closing))
	taken.text = text

	return taken, nil
}

func (l *lexer) blob() (token, *Error) {
	encoded, _, closed := strings.Cut(l.rest()[1:], ":")

	decoded, err := base64.StdEncoding.DecodeString(encoded)
	if !closed || err != nil {
		return token{}, l.Errorf("a colon starts a blob, which is base64 between two colons")
	}

	taken := l.take(tokenBlob, len(encoded)+len("::"))
	taken.text = string(decoded)

	return taken, nil
}

// name reads a dotted name. The name of a header may be quoted, as in req.http."a.b".
func (l *lexer) name() (token, *Error) {
	taken := l.take(tokenName, span(l.rest(), isNamePart))

	if strings.HasSuffix(taken.text, ".http.") && l.isAtString() {
		header, err := l.string()
		taken.text += header.text

		return taken, err
	}

	return taken, nil
}

func (l *lexer) number() token {
	rest := l.rest()

	length := span(rest, isDigit)
	if strings.HasPrefix(rest[length:], ".") {
		length += 1 + span(rest[length+1:], isDigit)
	}

	return l.take(tokenNumber, length)
}

func (l *lexer) symbol() (token, *Error) {
	for _, symbol := range symbols {
		if strings.HasPrefix(l.rest(), symbol) {
			return l.take(tokenSymbol, len(symbol)), nil
		}
	}

	switch character, _ := utf8.DecodeRuneInString(l.rest()); character {
	case 0:
		return token{}, l.Errorf("the file has a NUL byte; save it as UTF-8")
	case '\'', '‘', '’', '“', '”':
		return token{}, l.Errorf(`unexpected %q; strings are written in plain double quotes, "so"`, character)
	case '$':
		return token{}, l.Errorf("unexpected '$'; if this file is a template, fill in its blanks first")
	default:
		return token{}, l.Errorf("unexpected character %+q", character)
	}
}

// span returns the length of the start of text whose bytes all pass a test.
func span(text string, test func(byte) bool) int {
	for i := range len(text) {
		if !test(text[i]) {
			return i
		}
	}

	return len(text)
}

func isBlank(c byte) bool    { return c == ' ' || '\t' <= c && c <= '\r' }
func isLetter(c byte) bool   { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' }
func isDigit(c byte) bool    { return '0' <= c && c <= '9' }
func isNamePart(c byte) bool { return isLetter(c) || isDigit(c) || c == '_' || c == '-' || c == '.' }
