package trace

import (
	"math"
	"net/netip"
	"slices"
	"strings"
)

// survey reads the first lines of a file with a splitter, and decides from their values which
// field has each role. It returns how many lines had the splitter's format.
func (r *record) survey(format splitter, lines [][]byte) (split int) {
	for _, line := range lines {
		r.clear()
		r.sampled++

		if verdict := format.split(line); verdict != malformed && verdict != decoration {
			split++
		}
	}

	r.sampled = 0

	r.applyChoices()
	r.settleHost()

	for role := range roles {
		r.dropMisfits(role)
		r.dropRunnersUp(role)
	}

	// An id beside a request line numbers the requests, not the objects.
	if key := r.best(keyRole); key != nil && key.vague && r.best(requestRole) != nil {
		key.dropRole()
	}

	r.preferRequestLine()

	if length := r.best(lengthRole); length != nil && r.best(sizeRole) == nil && !r.closed[sizeRole] {
		length.role = sizeRole
	}

	return split
}

// applyChoices takes a role from all other fields, if the file has the field that the user chose for it.
func (s *schema) applyChoices() {
	for _, f := range s.fields {
		if f.chosen && f.seen {
			s.closed[f.role] = true
			s.closed[lengthRole] = s.closed[lengthRole] || f.role == sizeRole
		}
	}

	for _, f := range s.fields {
		if s.closed[f.role] && !f.chosen {
			f.dropRole()
		}
	}
}

// preferRequestLine takes the key from the request line rather than from a bare path. Such a path is
// often nginx's $uri, which a rewrite turns into /index.php for every page.
func (s *schema) preferRequestLine() {
	request := s.best(requestRole)
	if request == nil || request.share(isRequestLine) < nearlyAll || s.closed[queryRole] {
		return
	}

	isPath := func(value string) bool { return value[0] == '/' }

	for _, f := range s.with(keyRole) {
		if !f.chosen && !mentions(f.name, "key request original") && f.share(isPath) >= nearlyAll {
			f.dropRole()
		}
	}
}

// settleHost decides whether a field called "host" is the server. In logs that descend from the
// common format it is the client.
func (s *schema) settleHost() {
	const mostServerAddresses = 2

	hasClient := s.best(clientRole) != nil
	hasIdent := slices.ContainsFunc(s.names(), func(name string) bool { return mentions(name, "logname rfc931") || name == "ident" })

	for _, f := range s.with(hostRole) {
		addresses := f.distinct(isAddress) > mostServerAddresses

		switch {
		case f.chosen || f.origin == nameless:
		case addresses && f.share(isAddress) > 0.5:
			f.role, f.vague = clientRole, true
		case !f.vague:
		case hasClient:
			f.vague = false
		case hasIdent || addresses:
			f.role = clientRole
		}
	}
}

// dropMisfits takes a role from the fields whose values do not suit it, such as a "status" of HIT
// or MISS. The only field for a role keeps it, so that its lines are reported as unreadable.
func (s *schema) dropMisfits(role role) {
	candidates := s.with(role)

	suits := func(f *field) bool {
		return f.chosen || valueTests[role] == nil || f.share(valueTests[role]) >= 0.5 || f.distinct(anyValue) == 0
	}

	for _, f := range candidates {
		optional := role == statusRole && f.vague || role == rangeRole

		if !suits(f) && (optional || slices.ContainsFunc(candidates, suits)) || role == timeRole && !f.chosen && f.holdsDurations() {
			f.dropRole()
		}
	}
}

var valueTests = [roles]func(string) bool{
	methodRole: isMethod,
	statusRole: isStatus,
	sizeRole:   isSize,
	rangeRole:  func(value string) bool { return strings.ContainsAny(value, "0123456789") },
	timeRole: func(value string) bool {
		return strings.Contains(value, ":") || !math.IsNaN(new(clock).parse([]byte(value)))
	},
}

// dropRunnersUp leaves a role to its best field. Another field keeps the role only if it stands in
// on lines where the best is absent, or for a host, a query or a range, where the best is empty.
func (s *schema) dropRunnersUp(role role) {
	candidates := s.with(role)
	mayStandIn := role == hostRole || role == queryRole || role == rangeRole

	for _, f := range candidates[min(1, len(candidates)):] {
		var together, alone bool

		for line := range f.samples {
			if f.sample(line) != "" {
				together = together || candidates[0].sample(line) != ""
				alone = alone || candidates[0].sample(line) == ""
			}
		}

		// Which of several nameless fields is the host shows only in each line's values.
		if together && !(mayStandIn && (alone || candidates[0].vague)) {
			f.dropRole()
		}
	}
}

func (f *field) keepSample(line int, value []byte) {
	for len(f.samples) <= line {
		f.samples = append(f.samples, "")
	}

	if string(value) != "-" {
		f.samples[line] = string(value)
	}
}

// sample returns the field's value in a line of the sample, or "". The field may be nil.
func (f *field) sample(line int) string {
	if f == nil || line >= len(f.samples) {
		return ""
	}

	return f.samples[line]
}

// share returns the share of the field's values that pass a test. Empty values do not count.
func (f *field) share(test func(string) bool) float64 {
	if filled := f.count(anyValue); filled > 0 {
		return float64(f.count(test)) / float64(filled)
	}

	return 0
}

func (f *field) count(test func(string) bool) (passed int) {
	for _, value := range f.samples {
		if value != "" && test(value) {
			passed++
		}
	}

	return passed
}

func (f *field) distinct(test func(string) bool) int {
	values := map[string]bool{}

	for _, value := range f.samples {
		if value != "" && test(value) {
			values[value] = true
		}
	}

	return len(values)
}

// example returns the field's first value, or "".
func (f *field) example() string {
	if first := slices.IndexFunc(f.samples, anyValue); first >= 0 {
		return f.samples[first]
	}

	return ""
}

// holdsDurations recognises a "time" that is how long each request took: small numbers that often go down.
func (f *field) holdsDurations() bool {
	var falls int

	previous := 0.0

	for _, value := range f.samples {
		if seconds, isNumber := parseDecimal([]byte(value)); isNumber && seconds < earliestClock {
			if seconds < previous {
				falls++
			}

			previous = seconds
		}
	}

	return falls > 1 && falls*4 > len(f.samples)
}

func anyValue(value string) bool {
	return value != ""
}

func isAddress(value string) bool {
	_, err := netip.ParseAddr(value)

	return err == nil
}

func isHost(value string) bool {
	return isHostName([]byte(value))
}

func isRequestLine(value string) bool {
	_, _, isLine := cutRequestLine([]byte(value))

	return isLine
}

func isMethod(value string) bool {
	return slices.Contains([]string{"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "PURGE"}, strings.ToUpper(value))
}

func isStatus(value string) bool {
	status, readable := parseStatus([]byte(value))

	return readable && status >= 100 && status <= 999
}

func isCommonStatus(value string) bool {
	status, _ := parseStatus([]byte(value))

	return slices.Contains([]int64{200, 201, 204, 206, 301, 302, 303, 304, 307, 308, 400, 401, 403, 404, 405, 410, 416, 429, 499, 500, 502, 503, 504}, status)
}

func isSize(value string) bool {
	_, sized := parseSize([]byte(value))

	return sized
}
