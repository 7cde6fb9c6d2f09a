package compile

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/internal/suggest"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
	"mse/pkg/proxy/internal/vcl/variable"
)

// expressions compiles the expressions of one subroutine.
type expressions struct {
	*compiler
	sub *sub
}

// demand notes that the subroutine does what only some steps allow.
func (x *expressions) demand(at syntax.Node, allowed task.Steps, what string) {
	switch allowed {
	case 0:
		x.errorf(at, "%s", what)
	case task.Anywhere:
	default:
		x.sub.demands = append(x.sub.demands, demand{at, allowed, what})
	}
}

// typed compiles an expression that must have a type, or convert to it.
func (x *expressions) typed(node syntax.Expr, want lang.Type) lang.Expr {
	if name, isName := node.(syntax.Name); isName && want == lang.Header {
		return x.header(name)
	}

	return x.convert(node, x.expression(node, want), want)
}

func (x *expressions) convert(node syntax.Node, value lang.Expr, want lang.Type) lang.Expr {
	if value.Type == lang.Invalid {
		return value
	}

	if converted, ok := lang.Convert(value, want); ok {
		return converted
	}

	switch isLiteral := value.Type == lang.String && value.Constant; {
	case want == lang.Regex && isLiteral:
		compiled, err := x.patterns.Compile(value.Plain()(nil))
		if err != nil {
			return x.errorf(node, "this regular expression is wrong: %v", err)
		}

		return lang.Expr{Type: lang.Regex, Pattern: compiled}
	case want == lang.Regex:
		return x.errorf(node, "a regular expression must be a constant string")
	case want == lang.IP && isLiteral:
		return x.address(node, value.Plain()(nil))
	default:
		return x.errorf(node, "expected %s, but this is %s%s", want, value.Type, conversionAdvice(value.Type, want))
	}
}

func conversionAdvice(have, want lang.Type) string {
	functions := map[lang.Type]string{
		lang.Int: "integer", lang.Real: "real", lang.Duration: "duration", lang.Time: "time", lang.Bytes: "bytes", lang.IP: "ip",
	}

	switch {
	case want == lang.Duration && (have == lang.Int || have == lang.Real):
		return "; give it a unit, as in 10s"
	case want == lang.Bytes && have == lang.Int:
		return "; give it a unit, as in 10KB"
	case functions[want] != "" && (have == lang.String || functions[have] != ""):
		return "; std." + functions[want] + " converts it"
	default:
		return ""
	}
}

func (x *expressions) address(node syntax.Node, text string) lang.Expr {
	address, ok := lang.ParseAddress(text, "80", x.program.Resolve)
	if !ok {
		return x.errorf(node, "%q is neither an address nor a name that resolves", text)
	}

	return lang.Expr{Type: lang.IP, Constant: true, IP: func(*task.Task) netip.AddrPort { return address }}
}

// expression compiles a node. The type that its place wants, if any, says only whether + may join values of any type as text.
func (x *expressions) expression(node syntax.Expr, want lang.Type) lang.Expr {
	switch node := node.(type) {
	case *syntax.String:
		return lang.TextConstant(node.Value)
	case *syntax.Blob:
		return lang.TextConstant(node.Value).As(lang.Blob)
	case *syntax.Number:
		return x.number(node)
	case syntax.Name:
		return x.name(node)
	case *syntax.Call:
		return x.call(node)
	case *syntax.Unary:
		return x.unary(node)
	default:
		return x.binary(node.(*syntax.Binary), want)
	}
}

func (r *report) number(node *syntax.Number) lang.Expr {
	if node.Unit == "" && !strings.Contains(node.Digits, ".") {
		whole, err := strconv.ParseInt(node.Digits, 10, 64)
		if err != nil {
			return r.errorf(node, "this number is too large")
		}

		return lang.IntConstant(whole)
	}

	number, err := strconv.ParseFloat(node.Digits, 64)
	seconds, isDuration := lang.DurationUnit(node.Unit)
	bytes, isSize := lang.BytesUnit(node.Unit)
	size, fits := lang.ToInt(number * bytes)

	switch {
	case err != nil, isSize && !fits:
		return r.errorf(node, "this number is too large")
	case node.Unit == "":
		return lang.RealConstant(number)
	case isDuration:
		return lang.RealConstant(number * seconds).As(lang.Duration)
	case isSize:
		return lang.IntConstant(size).As(lang.Bytes)
	default:
		return r.errorf(node, "%q is not a unit; durations have ms, s, m, h, d, w or y, and sizes B, KB, MB, GB or TB", node.Unit)
	}
}

func (x *expressions) name(name syntax.Name) lang.Expr {
	lower := strings.ToLower(name.Text)

	if declared := x.symbols[lower]; declared != nil {
		if declared.used = true; declared.kind != kindBackend && declared.kind != kindACL {
			return x.errorf(name, "the %s %s is not a value%s", declared.kind, name.Text, adviceOnSymbol(declared))
		}

		return declared.value
	}

	switch {
	case lower == "true" || lower == "false":
		return lang.BoolConstant(lower == "true")
	case lower == "default":
		return lang.BackendConstant(x.program.Default)
	case strings.HasPrefix(name.Text, "storage.") && strings.Count(name.Text, ".") == 1:
		return lang.TextConstant(name.Text).As(lang.Storage)
	}

	read := x.target(name)
	if read == nil {
		return lang.Expr{}
	}

	if x.demand(name, read.Read, read.Name+" cannot be read"); read.Read == 0 {
		return lang.Expr{}
	}

	return read.Value
}

func adviceOnSymbol(declared *symbol) string {
	if declared.kind == kindObject {
		return "; call one of its methods, as in " + declared.name.Text + ".backend()"
	}

	return ""
}

// target returns the variable with that name, or nil after a fault.
func (x *expressions) target(name syntax.Name) *variable.Variable {
	found, ok := variable.Find(name.Text)

	switch version := name.Source.Version; {
	case !ok:
		x.refuseUnknown(name)
	case found.Field != nil && !httpguts.ValidHeaderFieldName(found.Field.Name):
		x.errorf(name, "%q is not the name of a header", found.Field.Name)
	case found.Only != 0 && found.Only != version:
		x.errorf(name, "%s exists only in VCL %s", name.Text, found.Only)
	default:
		if found.Needs != nil {
			found.Needs(x.program)
		}

		return found
	}

	return nil
}

// header compiles a variable that a function is to take as a header, not as its value.
func (x *expressions) header(name syntax.Name) lang.Expr {
	switch found := x.target(name); {
	case found == nil:
		return lang.Expr{}
	case found.Field == nil:
		return x.errorf(name, "expected a header that may have several lines, such as req.http.Cookie")
	default:
		x.demand(name, found.Read, found.Name+" cannot be read")
		return lang.Expr{Type: lang.Header, Field: found.Field}
	}
}

var formerVariables = map[string]string{
	"req.request": "req.method", "bereq.request": "bereq.method", "req.backend": "req.backend_hint",
	"resp.response": "resp.reason", "beresp.response": "beresp.reason", "obj.response": "obj.reason",
	"req.backend.healthy": "std.healthy(req.backend_hint)", "client.port": "std.port(client.ip)", "server.port": "std.port(server.ip)",
}

// refuseUnknown says what is most likely wrong with a name that nothing has.
func (c *compiler) refuseUnknown(name syntax.Name) {
	prefix, _, dotted := strings.Cut(name.Text, ".")
	isModule := slices.ContainsFunc(c.input.Modules, func(module lang.Module) bool { return module.Name == prefix })

	refusal := variable.Refused[name.Text]
	if prefix == "storage" {
		refusal = variable.Refused["storage.*.*"]
	}

	switch {
	case refusal != "":
		c.errorf(name, "%s is not supported; %s", name.Text, refusal)
	case formerVariables[name.Text] != "":
		c.errorf(name, "%s is from Varnish 3; write %s", name.Text, formerVariables[name.Text])
	case dotted && isModule && c.find(prefix, kindModule) == nil:
		c.errorf(name, `%s needs "import %s;"`, name.Text, prefix)
	default:
		known := slices.Concat(variable.Names(name.Text), c.names(kindBackend, kindACL), c.functionNames())
		c.errorf(name, "unknown name %q%s", name.Text, suggest.DidYouMean(name.Text, known))
	}
}
