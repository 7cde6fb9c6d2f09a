package trace

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"mse/pkg/bench/internal/logformat"
)

// capturesVariable is HAProxy's captured request headers. They have no names, and | separates them.
const capturesVariable = "captures"

// accessLog reads lines that have one of a list of shapes, perhaps with more fields at the end. The
// shape may change from line to line, as it does when a server is given a new format.
type accessLog struct {
	record *record
	shapes []*lineShape

	// Trying every shape is slow, so a line is taken to have the shape of the line before it, if
	// that leaves the same number of fields over.
	current *lineShape
	surplus int

	tail             []pair
	extras, captures []*field
	spaced           []byte
}

// lineShape is a shape, bound to the fields of one file.
type lineShape struct {
	shape
	*logformat.Matcher
	fields []*field // of each variable; nil for HAProxy's captures
	lines  int64
}

// newAccessLog reads the user's format if there is one, and else the known shapes.
func newAccessLog(record *record) *accessLog {
	log := &accessLog{record: record}

	if format := record.options.format; format != nil {
		log.shapes = []*lineShape{bind(record, compiledShape{shape: shape{name: "--log-format"}, Format: format}, declared)}
		record.clock.stated = format.TimeLayout()

		return log
	}

	for _, known := range shapes() {
		log.shapes = append(log.shapes, bind(record, known, standard))
	}

	return log
}

func bind(record *record, compiled compiledShape, origin origin) *lineShape {
	bound := &lineShape{shape: compiled.shape, Matcher: compiled.NewMatcher()}

	for _, variable := range compiled.Variables {
		if variable.Nginx == capturesVariable && origin == standard {
			bound.fields = append(bound.fields, nil)
			continue
		}

		name, origin := variable.Name, origin
		if variable.Nginx == maybeHost {
			name, origin = "extra0", nameless
		}

		bound.fields = append(bound.fields, record.add(name, origin, meaningOfVariable(variable.Nginx)))
	}

	return bound
}

func (l *accessLog) format() string {
	var names []string

	for _, shape := range l.shapes {
		if shape.lines > 0 && !slices.Contains(names, shape.name) {
			names = append(names, shape.name)
		}
	}

	return fmt.Sprintf("an access log (%s)", strings.Join(names, " and "))
}

func (l *accessLog) split(line []byte) verdict {
	if !l.match(line) && !l.matchWithoutTabs(line) {
		return malformed
	}

	shape := l.current
	shape.lines++

	for i, value := range shape.Values {
		if shape.fields[i] == nil {
			l.putCaptures(value)
		} else {
			l.record.put(shape.fields[i], value)
		}
	}

	if !l.putTail() {
		return twoSizes
	}

	// Servers log whatever a client sent, such as a TLS handshake or nothing.
	if len(l.record.values[keyRole]) == 0 {
		if _, _, isLine := cutRequestLine(l.record.values[requestRole]); !isLine && shape.has(requestRole) {
			return notGet
		}
	}

	return accepted
}

func (s *lineShape) has(role role) bool {
	return slices.ContainsFunc(s.fields, func(f *field) bool { return f != nil && f.role == role })
}

// match sets current and tail.
func (l *accessLog) match(line []byte) bool {
	if l.current != nil && l.fit(l.current, line) && len(l.tail) == l.surplus {
		return true
	}

	var best *lineShape

	for _, shape := range l.shapes {
		if l.fit(shape, line) && (best == nil || len(l.tail) < l.surplus) {
			best, l.surplus = shape, len(l.tail)
		}
	}

	if best == nil {
		return false
	}

	l.current = best

	return l.fit(best, line)
}

func (l *accessLog) matchWithoutTabs(line []byte) bool {
	if bytes.IndexByte(line, '\t') < 0 || l.record.options.format != nil {
		return false
	}

	l.spaced = append(l.spaced[:0], line...)

	for i, letter := range l.spaced {
		if letter == '\t' {
			l.spaced[i] = ' '
		}
	}

	return l.match(l.spaced)
}

func (l *accessLog) fit(shape *lineShape, line []byte) bool {
	if !shape.Match(line) {
		return false
	}

	l.tail = l.tail[:0]
	if !shape.open && len(shape.Rest) > 0 {
		l.tail = appendPairs(l.tail, shape.Rest)
	}

	return true
}

// putTail records the fields that follow the shape. It returns false if the size is in doubt: in
// "200 80 1000", nothing says which number is the size.
func (l *accessLog) putTail() bool {
	last, unnamed := l.current.fields[len(l.current.fields)-1], 0
	sure := true

	for _, pair := range l.tail {
		if pair.name != nil {
			l.record.put(l.record.named(pair.name, appended), pair.value)
			continue
		}

		l.record.put(l.numbered(&l.extras, "extra", unnamed, meaning{}), pair.value)
		unnamed++

		if _, isNumber := parseDigits(pair.value); isNumber && last.role == sizeRole && !last.chosen {
			sure = false
		}
	}

	return sure
}

func (l *accessLog) putCaptures(captures []byte) {
	index := 0

	for value := range bytes.SplitSeq(captures, []byte{'|'}) {
		found := meaningOfVariable(maybeHost)
		found.rank += index

		l.record.put(l.numbered(&l.captures, "capture", index, found), value)
		index++
	}
}

// numbered returns the field at an index of a list of nameless fields. The list grows by one at a time.
func (l *accessLog) numbered(list *[]*field, stem string, index int, found meaning) *field {
	if index == len(*list) {
		*list = append(*list, l.record.add(fmt.Sprint(stem, index+1), nameless, found))
	}

	return (*list)[index]
}
