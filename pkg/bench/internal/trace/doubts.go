package trace

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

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
	if err := q.unfit(); err != nil {
		return err
	}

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
		{sizeRole, s.best(sizeRole).origin == standard, q.behavesLikeSize},
	} {
		if !suspicion.lacking || s.closed[suspicion.role] {
			continue
		}

		if found := slices.IndexFunc(s.unused(), suspicion.suspect); found >= 0 {
			return q.refusal(suspicion.role, s.unused()[found])
		}
	}

	if suspect := q.mistakenHost(); suspect != nil && !s.closed[hostRole] {
		return q.refusal(hostRole, suspect)
	}

	return nil
}

// mistakenHost returns a field whose values contradict what its name or its place says about the host, or nil.
func (q inquiry) mistakenHost() *field {
	host, client := q.best(hostRole), q.best(clientRole)

	switch {
	case !q.hasHost() && client != nil && q.variesLikeSites(client):
		return client
	case host == nil || q.keysHaveHosts():
		return nil
	case host.vague && q.variesLikeClients(host):
		return host
	case host.distinct(anyValue) > 1:
		return nil
	}

	// The best name has only one value, such as a server's catch-all name, and a lesser name has several.
	for _, f := range q.fields {
		if f.role != clientRole && meaningOf(f.name).role == hostRole && q.looksLikeHost(f) {
			return f
		}
	}

	return nil
}

// missing lists the roles that a cache needs to tell requests apart, and that the file lacks.
func (q inquiry) missing() []string {
	roles := []string{}

	// A URL or a request line would have the query, if there were one.
	key := q.best(keyRole)
	pathOnly := key != nil && q.best(requestRole) == nil && (mentions(key.name, "path stem") || key.name == "$uri" || key.name == "%U")

	for _, need := range []struct {
		role    role
		lacking bool
	}{
		{hostRole, !q.hasHost()},
		{queryRole, pathOnly && !q.hasQuery()},
		{methodRole, !q.hasMethod()},
		{statusRole, !q.has(statusRole)},
	} {
		if need.lacking {
			roles = append(roles, need.role.String())
		}
	}

	return roles
}

// mayMatter reports whether the user should hear that a field was not used.
func (q inquiry) mayMatter(f *field) bool {
	switch {
	case f.origin == nameless, f.origin == appended && !strings.HasPrefix(f.name, envelopePrefix):
		return true
	case f.origin != standard && mentions(f.name, "host domain authority site url uri query args method status bytes size range"):
		return true
	}

	return !q.hasHost() && q.onMostLines(f, isHost) || q.best(statusRole) == nil && q.onMostLines(f, isCommonStatus)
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
	if current := q.best(role); current != nil && current != suspect && (role != hostRole || current.filled) {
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
	return q.has(hostRole) || q.keysHaveHosts()
}

// has reports whether some line had a value for the role.
func (q inquiry) has(role role) bool {
	return slices.ContainsFunc(q.with(role), func(f *field) bool { return f.filled })
}

// keysHaveHosts reports whether most keys start with a scheme or a host. A few prove nothing, since
// a scanner may ask any server for an absolute URL.
func (q inquiry) keysHaveHosts() bool {
	hasHost := func(key string) bool {
		first, _, found := strings.Cut(key, "/")
		return found && (strings.HasSuffix(first, ":") || isHost(first))
	}

	return (&field{samples: q.keys}).share(hasHost) > 0.5
}

func (q inquiry) hasQuery() bool {
	return q.best(queryRole) != nil || q.anyTarget(func(target string) bool { return strings.Contains(target, "?") })
}

func (q inquiry) hasMethod() bool {
	return q.has(methodRole) || q.anyTarget(isRequestLine)
}

// anyTarget reports whether some key or request line passes the test.
func (q inquiry) anyTarget(test func(string) bool) bool {
	return slices.ContainsFunc(slices.Concat(q.with(keyRole), q.with(requestRole)), func(f *field) bool { return f.count(test) > 0 })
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
