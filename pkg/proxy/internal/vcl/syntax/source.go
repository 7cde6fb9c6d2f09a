// Package syntax reads VCL: it finds the included files, and parses them into one tree.
// It knows the grammar, but no names and no types.
package syntax

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// Version is a version of the language, times ten.
type Version int

// The versions.
const (
	Version40 Version = 40
	Version41 Version = 41
)

func (v Version) String() string {
	return fmt.Sprintf("%d.%d", v/10, v%10)
}

// Source is one file of VCL.
type Source struct {
	Path string
	Text string

	// Version is what the file declares, or else the version of the file that includes it.
	Version Version
}

// NewSource decodes a file as editors save it: in UTF-8 or, after a byte-order mark, in UTF-16.
// Other bytes stay as they are, since VCL's strings are bytes.
func NewSource(path string, content []byte) *Source {
	if bytes.HasPrefix(content, []byte{0xff, 0xfe}) || bytes.HasPrefix(content, []byte{0xfe, 0xff}) {
		// The decoder replaces what is malformed, and does not fail.
		content, _ = unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Bytes(content)
	}

	text := strings.TrimLeft(string(content), "\ufeff")

	return &Source{Path: path, Text: strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)}
}

// Position is a place in a source.
type Position struct {
	Source *Source
	Offset int
}

// At makes every node that embeds a Position tell where it is.
func (p Position) At() Position {
	return p
}

// String returns "file:line:column".
func (p Position) String() string {
	before, _ := p.splitLine()
	line := strings.Count(p.Source.Text[:p.Offset], "\n") + 1

	return fmt.Sprintf("%s:%d:%d", p.Source.Path, line, utf8.RuneCountInString(before)+1)
}

func (p Position) splitLine() (before, after string) {
	before = p.Source.Text[:p.Offset]
	after, _, _ = strings.Cut(p.Source.Text[p.Offset:], "\n")

	return before[strings.LastIndexByte(before, '\n')+1:], after
}

// Errorf returns an error at this position.
func (p Position) Errorf(format string, args ...any) *Error {
	return &Error{Position: p, Message: fmt.Sprintf(format, args...)}
}

// Error is a fault in a source.
type Error struct {
	Position Position
	Message  string
}

// Error gives the position and the message, and then the source line with a caret under the fault.
func (e *Error) Error() string {
	// A long line is cut to this many characters on either side of the fault.
	const reach = 70

	before, after := e.Position.splitLine()
	left, right := printable(strings.TrimLeft(before, " \t")), printable(after)

	if len(left) > reach {
		left = append([]rune("..."), left[len(left)-reach:]...)
	}

	if len(right) > reach {
		right = append(right[:reach], []rune("...")...)
	}

	return fmt.Sprintf("%s: %s\n    %s%s\n    %*s^", e.Position, e.Message, string(left), string(right), len(left), "")
}

// printable makes each control character one column wide, and harmless to a terminal.
func printable(text string) []rune {
	characters := []rune(text)

	for i, character := range characters {
		if character < ' ' || character == '\x7f' {
			characters[i] = ' '
		}
	}

	return characters
}
