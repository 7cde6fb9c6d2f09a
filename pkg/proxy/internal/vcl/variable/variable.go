// Package variable is the table of VCL's variables: for each its type, the steps that may read
// and write it, its meaning, and how it maps on to a task. The compiler checks programs against
// the table, and mse-vcl(7) is written from it.
package variable

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// Variable is one row of the table.
type Variable struct {
	Name               string // ends in ".*" for the headers of a message
	Read, Write, Unset task.Steps
	Only               syntax.Version // 0 for every version
	Meaning            string

	// Ignored, if not empty, says why setting the variable does nothing here.
	Ignored string

	// Needs, if not nil, turns on what a program that uses the variable depends on.
	Needs func(*lang.Program)

	Access
	headers *headers // for the headers of a message, in place of Access
}

// Access is how a variable is read and changed.
type Access struct {
	Value lang.Expr
	Set   func(value lang.Expr) func(*task.Task)
	Clear func(*task.Task)
	Field *lang.Field // of a header that lies among the message's fields
}

// Type returns the type that the manual shows.
func (v *Variable) Type() lang.Type {
	if v.headers != nil {
		return lang.Header
	}

	return v.Value.Type
}

// Table has every variable.
var Table = slices.Concat(connectionVariables, requestVariables, backendRequestVariables,
	backendResponseVariables, objectVariables, responseVariables)

// Refused has the variables of Varnish that are not supported, each with advice. A name that ends in a dot is a prefix.
var Refused = map[string]string{
	"sess.timeout_idle":      "set serve.idle_timeout",
	"sess.timeout_linger":    "connections do not linger here",
	"sess.send_timeout":      "set serve.stall_timeout",
	"sess.idle_send_timeout": "set serve.stall_timeout",
	"storage.*.*":            "mse stat has the figures of the stores",
}

// Find returns the variable that a name means. Names match in any case.
func Find(name string) (*Variable, bool) {
	lower := strings.ToLower(name)

	for i := range Table {
		row := &Table[i]

		if row.headers == nil {
			if row.Name == lower {
				return row, true
			}
		} else if field, ok := strings.CutPrefix(lower, strings.TrimSuffix(row.Name, "*")); ok && field != "" {
			return row.headers.variable(*row, name[len(row.Name)-len("*"):]), true
		}
	}

	return nil, false
}

// Names returns the names that a mistaken name may have been meant to be.
func Names(mistaken string) []string {
	last := mistaken[strings.LastIndexByte(mistaken, '.')+1:]

	var names []string
	for _, row := range Table {
		names = append(names, strings.Replace(row.Name, "*", last, 1))
	}

	return names
}

// The functions below make the Access of each type. Those that take a pointer give a variable that can be set.

func text(get func(*task.Task) string) Access {
	return Access{Value: lang.Text(get)}
}

func truth(get func(*task.Task) bool) Access {
	return Access{Value: lang.Expr{Type: lang.Bool, Bool: get}}
}

func integer(get func(*task.Task) int64) Access {
	return Access{Value: lang.Expr{Type: lang.Int, Int: get}}
}

func address(get func(*task.Task) netip.AddrPort) Access {
	return Access{Value: lang.Expr{Type: lang.IP, IP: get}}
}

func moment(get func(*task.Task) time.Time) Access {
	return Access{Value: lang.Expr{Type: lang.Time, Real: func(t *task.Task) float64 { return lang.Seconds(get(t)) }}}
}

func duration(get func(*task.Task) time.Duration) Access {
	return Access{Value: lang.Expr{Type: lang.Duration, Real: func(t *task.Task) float64 { return get(t).Seconds() }}}
}

func flagAt(place func(*task.Task) *bool) Access {
	return truth(func(t *task.Task) bool { return *place(t) }).setsBool(func(t *task.Task, value bool) { *place(t) = value })
}

// durationAt is for a duration that cannot be negative.
func durationAt(place func(*task.Task) *time.Duration) Access {
	return duration(func(t *task.Task) time.Duration { return *place(t) }).
		setsDuration(func(t *task.Task, value time.Duration) { *place(t) = max(0, value) })
}

func backendAt(place func(*task.Task) *task.Backend) Access {
	return Access{
		Value: lang.Expr{Type: lang.Backend, Backend: func(t *task.Task) task.Backend { return *place(t) }},
		Set: func(value lang.Expr) func(*task.Task) {
			return func(t *task.Task) { *place(t) = value.Backend(t) }
		},
	}
}

func wholeMessage(name string) Access {
	return Access{Value: lang.Expr{Type: lang.HTTP, Word: name}}
}

func (a Access) setsBool(set func(*task.Task, bool)) Access {
	a.Set = func(value lang.Expr) func(*task.Task) {
		return func(t *task.Task) { set(t, value.Bool(t)) }
	}

	return a
}

func (a Access) setsDuration(set func(*task.Task, time.Duration)) Access {
	a.Set = func(value lang.Expr) func(*task.Task) {
		return func(t *task.Task) { set(t, lang.ToDuration(value.Real(t))) }
	}

	return a
}

// setsLine gives set a value that cannot break a line, and that lasts as long as the request.
func (a Access) setsLine(set func(*task.Task, string)) Access {
	a.Set = func(value lang.Expr) func(*task.Task) {
		line := lang.Line(value)

		return func(t *task.Task) {
			if text := line(t); t.Fault() == nil {
				set(t, text)
			}
		}
	}

	return a
}

// ignoresSet still evaluates the value, which may call a function.
func (a Access) ignoresSet() Access {
	a.Set, a.Clear = lang.Expr.Effect, func(*task.Task) {}

	return a
}
