package compile

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"mse/internal/suggest"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
)

// attributes is the attributes of one backend or probe. Those with a fault count as absent.
type attributes struct {
	*compiler
	written map[string]syntax.Node
	values  map[string]lang.Expr
	nested  *syntax.Definition
}

func (c *compiler) readAttributes(defined *syntax.Definition, table map[string]Attribute) *attributes {
	a := &attributes{compiler: c, written: map[string]syntax.Node{}, values: map[string]lang.Expr{}}

	for _, written := range defined.Attributes {
		switch name := written.Name; {
		case table[name.Text].Type == lang.Invalid:
			c.errorf(name, "the attribute .%s is not supported%s", name.Text, suggest.DidYouMean(name.Text, slices.Sorted(maps.Keys(table))))
		case a.written[name.Text] != nil:
			c.errorf(name, ".%s is given twice", name.Text)
		default:
			a.written[name.Text] = name
			a.values[name.Text] = a.read(written, table[name.Text].Type)
		}
	}

	return a
}

func (a *attributes) read(written syntax.Attribute, want lang.Type) lang.Expr {
	var first syntax.Expr
	if len(written.Values) > 0 {
		first = written.Values[0]
	}

	switch name, isName := first.(syntax.Name); {
	case want == probeType && written.Nested != nil:
		a.nested = written.Nested
		return lang.Expr{}
	case want == probeType && isName:
		if declared := a.require(name, kindProbe); declared != nil {
			a.nested = declared.probe
		}

		return lang.Expr{}
	case want == linesType:
		if lines, ok := joinLines(written.Values); ok {
			return lang.TextConstant(lines)
		}
	case len(written.Values) == 1:
		if value := a.literal(first); value.Type == want {
			return value
		} else if want == lang.Bool && value.Type == lang.Int {
			return lang.BoolConstant(value.Int(nil) != 0)
		}
	}

	return a.errorf(written.Name, ".%s must be a constant %s", written.Name.Text, want)
}

func (a *attributes) literal(node syntax.Expr) lang.Expr {
	switch node := node.(type) {
	case *syntax.String:
		return lang.TextConstant(node.Value)
	case *syntax.Number:
		return a.report.number(node)
	case syntax.Name:
		if node.Text == "true" || node.Text == "false" {
			return lang.BoolConstant(node.Text == "true")
		}
	}

	return lang.Expr{}
}

func joinLines(values []syntax.Expr) (string, bool) {
	var lines strings.Builder

	for _, value := range values {
		line, ok := value.(*syntax.String)
		if !ok {
			return "", false
		}

		lines.WriteString(line.Value + "\r\n")
	}

	return lines.String(), len(values) > 0
}

func (a *attributes) has(name string) bool {
	return a.values[name].Given()
}

func (a *attributes) text(name, preset string) string {
	if !a.has(name) {
		return preset
	}

	return a.values[name].Plain()(nil)
}

// duration takes 0s for the default, as Varnish does.
func (a *attributes) duration(name string, preset time.Duration) time.Duration {
	if !a.has(name) {
		return preset
	}

	return cmp.Or(lang.ToDuration(a.values[name].Real(nil)), preset)
}

func (a *attributes) number(name string, preset, least, most int) int {
	if !a.has(name) {
		return preset
	}

	value := a.values[name].Int(nil)
	if value < int64(least) || value > int64(most) {
		a.errorf(a.written[name], ".%s must be from %d to %d", name, least, most)
		return preset
	}

	return int(value)
}

// probe returns the backend's own probe, or else the default one, or nil.
func (a *attributes) probe() *syntax.Definition {
	if a.nested != nil {
		return a.nested
	}

	if declared := a.find("default", kindProbe); declared != nil {
		return declared.probe
	}

	return nil
}
