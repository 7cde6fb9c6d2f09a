package trace

import (
	"bytes"
	"math"

	"mse/pkg/bench/internal/logformat"
)

// textEnvelope reads lines that syslog or a container runtime has put a prefix before.
type textEnvelope struct {
	name    string
	matcher *logformat.Matcher
	record  *record
	time    *field
	inner   splitter
}

func newTextEnvelope(compiled compiledShape, record *record, inner splitter) *textEnvelope {
	// The collector's time serves if the server logs none.
	time := record.add("the prefix", standard, meaning{role: timeRole, rank: math.MaxInt32})

	return &textEnvelope{name: compiled.name, matcher: compiled.NewMatcher(), record: record, time: time, inner: inner}
}

func (e *textEnvelope) format() string {
	return e.inner.format() + " in " + e.name
}

func (e *textEnvelope) split(line []byte) verdict {
	if !e.matcher.Match(withoutPriority(line)) {
		return malformed
	}

	if e.matcher.Variables[0].Nginx == "time_iso8601" {
		e.record.put(e.time, e.matcher.Values[0])
	}

	return e.inner.split(trimLine(e.matcher.Values[len(e.matcher.Values)-1]))
}

// withoutPriority removes the <134> with which syslog starts a line on the wire.
func withoutPriority(line []byte) []byte {
	if rest, marked := bytes.CutPrefix(line, []byte{'<'}); marked {
		_, line, _ = bytes.Cut(rest, []byte{'>'})
	}

	return line
}

// envelopePrefix starts the names of a collector's own members, so that its "host" and "time" are not taken for the server's.
const envelopePrefix = "envelope."

// jsonEnvelope reads JSON objects that have the server's line in one member.
type jsonEnvelope struct {
	outer  jsonLines
	member string
	inner  splitter
}

func newJSONEnvelope(member string, record *record, inner splitter) *jsonEnvelope {
	return &jsonEnvelope{outer: jsonLines{record: record, origin: appended}, member: member, inner: inner}
}

func (e *jsonEnvelope) format() string {
	return e.inner.format() + ` in the JSON member "` + e.member + `"`
}

func (e *jsonEnvelope) split(line []byte) verdict {
	members, verdict := decodeObject(line)
	if verdict != accepted {
		return verdict
	}

	message := scalar(members[e.member])
	if len(message) == 0 {
		return malformed
	}

	delete(members, e.member)
	e.outer.collect(envelopePrefix, members, maxNesting)

	return e.inner.split(message)
}
