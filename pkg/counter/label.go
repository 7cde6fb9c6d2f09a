package counter

import "strings"

// Label tells apart the counters that count one kind of event, such as class="5xx" among responses.
// Most counters have the zero Label.
type Label struct {
	Name  string
	Value string
}

// labelled is an array of counters, with one counter for each value of a label.
type labelled interface {
	// label returns the label's name, and its value for each index. An index whose value is "" is unused.
	label() (name string, values []string)
}

// suffix is what the label adds to a counter's name, for the readers that know no labels.
func (l Label) suffix() string {
	if l.Value == "" {
		return ""
	}

	return "_" + strings.ReplaceAll(l.Value, "-", "_")
}

// BaseName returns the name without the label's value: "client_resp" for "client_resp_5xx".
func (d Definition) BaseName() string {
	return strings.TrimSuffix(d.Name, d.Label.suffix())
}

var statusClasses = [...]string{"1xx", "2xx", "3xx", "4xx", "5xx", "other"}

// ByStatus counts responses by the class of their status. Like Striped, it suits the hit path.
type ByStatus [len(statusClasses)]Striped

// Add counts one response. HTTP defines no class for a status above 599, but an origin or a policy may send one.
func (b *ByStatus) Add(stripe Stripe, status int) {
	class := status/100 - 1
	if class < 0 || class >= len(b) {
		class = len(b) - 1
	}

	b[class].Add(stripe, 1)
}

func (*ByStatus) label() (string, []string) { return "class", statusClasses[:] }
