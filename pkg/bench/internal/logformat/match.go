package logformat

import (
	"bytes"
	"fmt"
	"strings"
)

const (
	// maxRetries bounds the search for the ends of values that may contain their own delimiter.
	maxRetries = 200

	// closers end a value for certain, so that it may contain blanks.
	closers = "\t|,;]})\"'"
)

// Matcher cuts lines by one format. It is not safe for concurrent use.
type Matcher struct {
	*Format

	// After a match, Values has the value of each variable, and Rest has the fields that follow
	// the format's last. They point into the line.
	Values [][]byte
	Rest   []byte

	retries  int
	furthest int    // the last variable that the line reached
	found    []byte // the line from there on
}

// NewMatcher returns a matcher for the format.
func (f *Format) NewMatcher() *Matcher {
	return &Matcher{Format: f, Values: make([][]byte, len(f.Variables))}
}

// Match reports whether a line starts with the format's fields.
func (m *Matcher) Match(line []byte) bool {
	m.retries, m.furthest, m.found = 0, -1, line

	text, found := bytes.CutPrefix(line, m.prefix)

	return found && m.matchFrom(0, text)
}

// Mismatch says where the line that Match refused last departs from the format.
func (m *Matcher) Mismatch() string {
	if m.furthest < 0 {
		return fmt.Sprintf("the format starts with %q, but the line with %.40q", m.prefix, m.found)
	}

	variable := m.Variables[m.furthest]

	return fmt.Sprintf("the format has %q where the line has %.40q", variable.Name+string(variable.after), m.found)
}

func (m *Matcher) matchFrom(index int, text []byte) bool {
	for ; index < len(m.Variables); index++ {
		variable := &m.Variables[index]

		// Squid pads its numbers.
		for len(text) > 0 && text[0] == ' ' && variable.kind.isNumeric() {
			text = text[1:]
		}

		end := m.endOf(index, text)

		for variable.mayHoldDelimiter() && index+1 < len(m.Variables) && end >= 0 && m.retries < maxRetries {
			if m.take(index, text, end) && m.matchFrom(index+1, variable.following(text, end)) {
				return true
			}

			m.retries++
			end = variable.nextEnd(text, end+1)
		}

		if end < 0 || !m.take(index, text, end) {
			return m.fail(index, text)
		}

		text = variable.following(text, end)
	}

	if len(text) > 0 && text[0] != ' ' && text[0] != '\t' && text[0] != '|' {
		return m.fail(index-1, m.Values[index-1])
	}

	m.Rest = text

	return true
}

func (m *Matcher) take(index int, text []byte, end int) bool {
	m.Values[index] = text[:end]

	return m.Variables[index].kind.fits(text[:end])
}

func (m *Matcher) fail(index int, text []byte) bool {
	if index > m.furthest {
		m.furthest, m.found = index, text
	}

	return false
}

// endOf returns the length of the shortest value of a variable at the start of text, or -1.
func (m *Matcher) endOf(index int, text []byte) int {
	variable, remaining := &m.Variables[index], len(m.Variables)-1-index

	switch {
	case len(variable.after) == 0 && remaining > 0:
		return bytes.IndexByte(text, '/') // a host before a path
	case len(variable.after) == 0:
		return m.endOfLast(text)
	case variable.quoted && variable.after[0] == '"':
		return variable.closingQuote(text, remaining == 0)
	}

	end := variable.nextEnd(text, variable.leastLength(text))

	// If the last value is empty, the blank before it was trimmed with the line's end.
	if end < 0 && remaining == 1 && string(variable.after) == " " && m.Variables[index+1].kind == query {
		return len(text)
	}

	return end
}

// endOfLast returns the length of the value that ends the format.
func (m *Matcher) endOfLast(text []byte) int {
	last := len(m.Variables) - 1
	variable, before := m.Variables[last], m.prefix

	if last > 0 {
		before = m.Variables[last-1].after
	}

	switch {
	case string(before) == "\t" || string(before) == "|":
		variable.after = before
	case variable.kind == sentence:
		return len(text)
	default:
		variable.after = []byte{' '}
	}

	if end := variable.nextEnd(text, variable.leastLength(text)); end >= 0 {
		return end
	}

	return len(text)
}

func (v *Variable) following(text []byte, end int) []byte {
	return text[min(end+len(v.after), len(text)):]
}

// mayHoldDelimiter reports whether the value may go on after the first delimiter: a header that is
// not in quotes, or an IPv6 address before a port.
func (v *Variable) mayHoldDelimiter() bool {
	return len(v.after) > 0 && (v.kind == sentence && v.after[0] == ' ' || v.kind == word && v.after[0] == ':')
}

// leastLength skips the blanks that are part of a time.
func (v *Variable) leastLength(text []byte) int {
	if v.kind == syslogTime {
		return syslogTimeLength
	}

	length := 0

	if v.after[0] == ' ' {
		for range v.blanks {
			length += bytes.IndexByte(text[length:], ' ') + 1
		}
	}

	return length
}

// nextEnd finds the fixed text that follows the value, at or after from. It returns -1 if there is none.
func (v *Variable) nextEnd(text []byte, from int) int {
	if from > len(text) {
		return -1
	}

	if v.kind == sentence || v.kind == user || v.blanks > 0 || v.after[0] != ' ' && strings.IndexByte(closers, v.after[0]) >= 0 {
		if at := bytes.Index(text[from:], v.after); at >= 0 {
			return from + at
		}

		return -1
	}

	for end := from; end < len(text); end++ {
		switch letter := text[end]; {
		case letter == ' ' && v.kind == word && continuesList(text, end):
		case letter == v.after[0] && bytes.HasPrefix(text[end:], v.after):
			return end
		case letter == ' ':
			return -1
		}
	}

	return -1
}

// continuesList reports whether a blank is inside a list such as "a, b : c", which nginx writes
// for X-Forwarded-For and for a request that went to several upstreams.
func continuesList(text []byte, blank int) bool {
	return blank > 0 && text[blank-1] == ',' || bytes.HasPrefix(text[blank:], []byte(" : ")) || bytes.HasSuffix(text[:blank], []byte(" :"))
}

// closingQuote finds the quote that ends a value. Old servers do not escape the quotes inside one,
// so a quote counts only before the text that the format expects.
func (v *Variable) closingQuote(text []byte, isLast bool) int {
	for end := 0; end < len(text); end++ {
		at := bytes.IndexByte(text[end:], '"')
		if at < 0 {
			break
		}

		if end += at; isEscaped(text, end) {
			continue
		}

		endsField := end+1 == len(text) || text[end+1] == ' ' || text[end+1] == '\t' || text[end+1] == '|'

		switch {
		case bytes.HasPrefix(text[end:], v.after) && (endsField || len(v.after) > 1):
			return end
		case endsField:
			return -1
		}
	}

	// Syslog cuts long lines short, usually inside the user agent.
	if isLast && v.Nginx == "http_user_agent" {
		return len(text)
	}

	return -1
}

func isEscaped(text []byte, at int) bool {
	escaped := false
	for ; at > 0 && text[at-1] == '\\'; at-- {
		escaped = !escaped
	}

	return escaped
}
