package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mse/pkg/bench/internal/logformat"
)

// noField is the name with which the user says that a log has no field for a role.
const noField = "none"

// Options is what the user has said about a trace. With the zero value, everything is detected.
type Options struct {
	// WholeObjects leaves out range requests, instead of turning them into requests for slices.
	WholeObjects bool

	format *logformat.Format
	chosen [roles]string // the name of the field for each role, or noField, or "" to detect it
}

// SetLogFormat takes the format string of nginx, Apache or varnishncsa, or the name of a standard one.
func (o *Options) SetLogFormat(text string) error {
	bare, err := logformat.Unwrap(text)
	if err != nil {
		return err
	}

	o.format, err = logformat.Compile(cmp.Or(standardFormats[bare], bare))

	return err
}

// SetField takes "ROLE=NAME", which names the field that has a role.
func (o *Options) SetField(assignment string) error {
	word, name, found := strings.Cut(assignment, "=")
	word, name = strings.ToLower(strings.TrimSpace(word)), cmp.Or(strings.TrimSpace(name), noField)

	aliases := map[string]string{"url": "key", "uri": "key", "path": "key", "bytes": "size"}
	choices := roleNames[keyRole:clientRole]
	index := slices.Index(choices, cmp.Or(aliases[word], word))

	if !found || index < 0 {
		return fmt.Errorf("want ROLE=NAME, where ROLE is one of %s", strings.Join(choices, ", "))
	}

	role := keyRole + role(index)

	switch other := o.roleOf(name); {
	case o.chosen[role] != "":
		return fmt.Errorf("the %s is already %q", role, o.chosen[role])
	case other != noRole:
		return fmt.Errorf("%q is already the %s", name, other)
	}

	o.chosen[role] = name

	return nil
}

// roleOf returns the role that the user has given to a field, or noRole.
func (o *Options) roleOf(field string) role {
	for role := range roles {
		if name := o.chosen[role]; name != "" && name != noField && sameName(name, field) {
			return role
		}
	}

	return noRole
}

// sameName ignores case and punctuation, except in Apache's directives, where %u is not %U.
func sameName(a, b string) bool {
	if strings.HasPrefix(b, "%") && !strings.Contains(b, "{") || plain(b) == "" {
		return a == b
	}

	return plain(a) == plain(b)
}

// markChosen notes the roles for which the file has the field that the user chose.
func (r *reading) markChosen(found *[roles]bool) {
	if r.record == nil {
		return
	}

	for _, f := range r.record.fields {
		found[f.role] = found[f.role] || f.chosen && f.seen
	}
}

// checkFound returns an error if the user chose a field that no file has. If there is only one
// file, the error lists its fields.
func (o *Options) checkFound(found [roles]bool, only *file) error {
	for role := range roles {
		switch name := o.chosen[role]; {
		case name == "" || name == noField || found[role]:
		case only == nil:
			return fmt.Errorf("--field %s=%s: no file has that field in its first lines", role, name)
		case only.reading.record == nil:
			return fmt.Errorf("%s: read as %s, its fields have no names; --log-format can give them some", only.Name, only.reading.name())
		default:
			return fmt.Errorf("%s: --field %s=%s: its first lines have no such field, only: %s", only.Name, role, name, only.reading.record.listNames())
		}
	}

	return nil
}
