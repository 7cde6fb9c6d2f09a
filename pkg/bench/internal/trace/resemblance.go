package trace

import (
	"slices"
	"strings"
)

// nearlyAll leaves room for the odd values that scanners send.
const nearlyAll = 0.9

// onMostLines reports whether nearly every request has a value that passes the test.
func (q inquiry) onMostLines(f *field, test func(string) bool) bool {
	return q.lines > 0 && float64(f.count(test)) >= nearlyAll*float64(q.lines)
}

// looksLikeKey finds a URL beside an "id", a URL beside a "key" that has fewer values, such as an
// API key, or a URL that has the query which the key lacks.
func (q inquiry) looksLikeKey(f *field) bool {
	isURL := func(value string) bool { return isPathOrURL([]byte(value)) }

	key := q.best(keyRole)
	if key == nil || mentions(f.name, "refer") {
		return false
	}

	if key.vague {
		return q.onMostLines(f, isURL) && key.count(isURL) == 0
	}

	if plain(key.name) == "key" && key.count(isURL) == 0 && q.onMostLines(f, isURL) && f.distinct(isURL) > key.distinct(anyValue) {
		return true
	}

	extended := false

	for line, key := range q.keys {
		if !strings.Contains(f.sample(line), key) {
			return false
		}

		extended = extended || key != "" && strings.Contains(f.sample(line), key+"?")
	}

	return extended && !q.hasQuery()
}

// looksLikeHost finds a field with several host names. With only one, the keys come out the same.
func (q inquiry) looksLikeHost(f *field) bool {
	if mentions(f.name, "upstream backend originhost originname clienthost peer") {
		return false
	}

	return q.onMostLines(f, isHost) && f.distinct(isHost) > 1
}

// variesLikeClients reports whether a field has too many values for the sites of one server.
func (q inquiry) variesLikeClients(f *field) bool {
	const fewestLines = 8

	return q.lines >= fewestLines && f.distinct(isHost)*2 > q.lines
}

func (q inquiry) looksLikeQuery(f *field) bool {
	isQuery := func(value string) bool {
		name, _ := cutName([]byte(strings.TrimPrefix(value, "?")), '=')
		return name != nil && !strings.ContainsAny(value, " ;") && !strings.HasSuffix(value, "=")
	}

	if mentions(f.name, "query args param search") || f.share(func(value string) bool { return value[0] == '?' }) == 1 {
		return f.count(isQuery) > 0
	}

	return f.share(isQuery) == 1 && !mentions(f.name, "cookie trace range header cache id")
}

func (q inquiry) looksLikeMethod(f *field) bool {
	return q.onMostLines(f, isMethod)
}

func (q inquiry) looksLikeStatus(f *field) bool {
	if mentions(f.name, "status code result") {
		return q.onMostLines(f, isStatus)
	}

	return q.onMostLines(f, isCommonStatus) && slices.Contains(f.samples, "200") && f.distinct(anyValue) > 1
}

// looksLikeSize finds a second number that a name such as "size" or "length" does not rule out.
func (q inquiry) looksLikeSize(f *field) bool {
	if !mentions(f.name, "size bytes length") || strings.HasSuffix(plain(f.name), "in") ||
		mentions(f.name, "req recv receiv read header upstream origin backend total overhead compress") {
		return false
	}

	return q.onMostLines(f, isSize) && !slices.Equal(f.samples, q.best(sizeRole).samples)
}

// behavesLikeSize finds the size in a format that has another number in the size's usual place. The
// real size is 0 in every 304 response, and in most others it is far larger than that number.
func (q inquiry) behavesLikeSize(f *field) bool {
	var notModified, good, larger int

	status, size := q.best(statusRole), q.best(sizeRole)

	for line := range f.samples {
		usual, _ := parseSize([]byte(size.sample(line)))
		other, _ := parseSize([]byte(f.sample(line)))

		switch status.sample(line) {
		case "304":
			if notModified++; usual == 0 || other > 0 {
				return false
			}
		case "200":
			if good++; other > 2*usual {
				larger++
			}
		}
	}

	return (f.origin == nameless || f.origin == appended) && notModified > 0 && larger*2 > good
}

// variesLikeSites finds a client field that has the few names of a server's sites, as it does when
// a format has %v in place of %h.
func (q inquiry) variesLikeSites(f *field) bool {
	const leastRepeats = 3

	names := f.distinct(isHost)

	return f.origin == standard && f.share(isHost) == 1 && names > 1 && names*leastRepeats <= q.lines
}
