package trace

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// nearlyAll leaves room for the odd values that scanners send.
const nearlyAll = 0.9

// inquiry looks for a reason not to trust the roles that a survey has given. Reading on would give
// wrong figures that look right, so the file is refused, with the flag that settles the matter.
type inquiry struct {
	*schema
	keys  []string // the key of each line in the sample, or ""
	lines int      // how many have a key
}

// missingField returns an error if the file has no field for the key or the size.
func (s *schema) missingField(w3c bool) error {
	var role, usual string

	switch {
	case s.best(keyRole) == nil && s.best(requestRole) == nil && w3c:
		role, usual = "key", "cs-uri-stem"
	case s.best(keyRole) == nil && s.best(requestRole) == nil:
		role, usual = "key", "url, path, request or key"
	case s.best(sizeRole) == nil && w3c:
		role, usual = "size", "sc-bytes"
	case s.best(sizeRole) == nil:
		role, usual = "size", "body_bytes_sent, bytes or size"
	default:
		return nil
	}

	return fmt.Errorf("it has no field for the %s, such as %s. Have the server log one, or choose with --field %[1]s=NAME among: %[3]s",
		role, usual, s.listNames())
}

func (s *schema) listNames() string {
	const most = 60

	names := slices.Sorted(slices.Values(s.names()))

	return printable(strings.Join(names[:min(len(names), most)], ", "))
}

// doubt returns an error if an unused field seems to have a role that the file lacks.
func (s *schema) doubt() error {
	q := s.inquire()

	for _, suspicion := range []struct {
		role    role
		lacking bool
		suspect func(*field) bool
	}{
		{keyRole, true, q.looksLikeKey},
		{hostRole, !q.hasHost(), q.looksLikeHost},
		{queryRole, !q.hasQuery(), q.looksLikeQuery},
		{methodRole, !q.hasMethod(), q.looksLikeMethod},
		{statusRole, s.best(statusRole) == nil, q.looksLikeStatus},
		{sizeRole, s.best(sizeRole).vague && s.best(lengthRole) == nil, q.looksLikeSize},
	} {
		if !suspicion.lacking || s.closed[suspicion.role] {
			continue
		}

		if found := slices.IndexFunc(s.unused(), suspicion.suspect); found >= 0 {
			return q.refusal(suspicion.role, s.unused()[found])
		}
	}

	if host := s.best(hostRole); host != nil && host.vague && host.origin != nameless && q.variesLikeClients(host) {
		return q.refusal(hostRole, host)
	}

	if client := s.best(clientRole); client != nil && !q.hasHost() && !s.closed[hostRole] && q.variesLikeSites(client) {
		return q.refusal(hostRole, client)
	}

	return nil
}

func (s *schema) inquire() inquiry {
	q := inquiry{schema: s}

	for _, f := range slices.Concat(s.with(keyRole), s.with(requestRole)) {
		for line, key := range f.samples {
			if line == len(q.keys) {
				q.keys = append(q.keys, "")
			}

			if _, target, isLine := cutRequestLine([]byte(key)); isLine {
				key = string(target)
			}

			if q.keys[line] == "" && key != "" {
				q.keys[line] = key
				q.lines++
			}
		}
	}

	return q
}

func (q inquiry) refusal(role role, suspect *field) error {
	otherwise := noField
	if current := q.best(role); current != nil && (role == keyRole || role == sizeRole) {
		otherwise = current.name
	}

	return fmt.Errorf("the field %s (%.60q) may be the %s. If it is, add %s; if not, add %s",
		printable(suspect.name), suspect.example(), role, fieldFlag(role, suspect.name), fieldFlag(role, otherwise))
}

// fieldFlag returns the flag that gives a role to a field, ready for a shell.
func fieldFlag(role role, name string) string {
	assignment := role.String() + "=" + strings.TrimPrefix(printable(name), "$")
	if strings.ContainsAny(assignment, " $(){}<>|&;*?!#\"\\") {
		assignment = "'" + assignment + "'"
	}

	return "--field " + assignment
}

func (q inquiry) hasHost() bool {
	filled := func(f *field) bool { return f.filled }
	isURL := func(key string) bool { return strings.Contains(key, "://") && key[0] != '/' }

	// A scanner may ask any server for an absolute URL, so one such line proves nothing.
	urls := (&field{samples: q.keys}).share(isURL)

	return slices.ContainsFunc(q.with(hostRole), filled) || urls > 0.5
}

func (q inquiry) hasQuery() bool {
	return q.best(queryRole) != nil || q.best(requestRole) != nil ||
		slices.ContainsFunc(q.keys, func(key string) bool { return strings.Contains(key, "?") })
}

func (q inquiry) hasMethod() bool {
	isLine := func(value string) bool {
		_, _, isLine := cutRequestLine([]byte(value))
		return isLine
	}

	return q.best(methodRole) != nil ||
		slices.ContainsFunc(slices.Concat(q.with(keyRole), q.with(requestRole)), func(f *field) bool { return f.count(isLine) > 0 })
}

// onMostLines reports whether nearly every request has a value that passes the test.
func (q inquiry) onMostLines(f *field, test func(string) bool) bool {
	return q.lines > 0 && float64(f.count(test)) >= nearlyAll*float64(q.lines)
}

// looksLikeKey finds a URL beside an "id", or a URL that has the query which the key lacks.
func (q inquiry) looksLikeKey(f *field) bool {
	isURL := func(value string) bool { return isPathOrURL([]byte(value)) }

	key := q.best(keyRole)
	if key == nil || mentions(f.name, "refer") {
		return false
	}

	if key.vague {
		return q.onMostLines(f, isURL) && key.count(isURL) == 0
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

// variesLikeSites finds a client field that has the few names of a server's sites, as it does when
// a format has %v in place of %h.
func (q inquiry) variesLikeSites(f *field) bool {
	const leastRepeats = 3

	names := f.distinct(isHost)

	return f.origin == standard && f.share(isHost) == 1 && names > 1 && names*leastRepeats <= q.lines
}

// printable replaces what a terminal would act on, because names come from the log.
func printable(text string) string {
	return strings.Map(func(letter rune) rune {
		if !unicode.IsPrint(letter) {
			return '?'
		}

		return letter
	}, text)
}
