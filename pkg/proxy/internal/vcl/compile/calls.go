package compile

import (
	"slices"
	"strings"

	"mse/internal/suggest"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
	"mse/pkg/proxy/internal/vcl/variable"
)

// call compiles a call of a function, of a module's function, or of a method.
func (x *expressions) call(node *syntax.Call) lang.Expr {
	if node.Receiver != nil {
		return x.valueMethod(node, x.expression(node.Receiver, lang.Invalid), node.Text)
	}

	dot := strings.LastIndexByte(node.Text, '.')
	if dot < 0 {
		return x.callAmong(node, node.Text, x.input.Globals, "there is no function")
	}

	owner, member := node.Text[:dot], node.Text[dot+1:]

	if declared := x.find(owner, kindObject); declared != nil {
		return x.objectMethod(node, declared, member)
	}

	if declared := x.find(owner, kindModule); declared != nil {
		return x.callAmong(node, member, declared.module.Functions, "the module "+declared.module.Name+" has no function")
	}

	if _, isVariable := variable.Find(owner); isVariable || x.find(owner, kindBackend) != nil {
		return x.valueMethod(node, x.name(syntax.Name{Position: node.Position, Text: owner}), member)
	}

	x.refuseUnknown(node.Name)

	return lang.Expr{}
}

func (x *expressions) callAmong(node *syntax.Call, name string, functions []lang.Function, missing string) lang.Expr {
	index := slices.IndexFunc(functions, func(function lang.Function) bool { return strings.Contains(function.Signature, " "+name+"(") })
	if index < 0 {
		return x.errorf(node, "%s %q%s", missing, name, suggest.DidYouMean(name, namesOf("", functions)))
	}

	return x.bind(node, functions[index])
}

func namesOf(prefix string, functions []lang.Function) (names []string) {
	for _, function := range functions {
		names = append(names, prefix+function.Parse().Name)
	}

	return names
}

func (c *compiler) functionNames() []string {
	names := namesOf("", c.input.Globals)
	for _, module := range c.input.Modules {
		names = append(names, namesOf(module.Name+".", module.Functions)...)
	}

	return names
}

// objectMethod compiles a call of a method. Each class gives an object that was never made a harmless meaning.
func (x *expressions) objectMethod(node *syntax.Call, declared *symbol, name string) lang.Expr {
	if declared.object == nil {
		return lang.Expr{}
	}

	return x.callAmong(node, name, declared.object.Methods, "the object "+declared.name.Text+" has no method")
}

// valueMethod compiles the methods of VCL's own types.
func (x *expressions) valueMethod(node *syntax.Call, receiver lang.Expr, name string) lang.Expr {
	switch {
	case receiver.Type == lang.Invalid:
		return receiver
	case len(node.Arguments) > 0:
	case receiver.Type == lang.String && name == "upper":
		return lang.Upper(receiver)
	case receiver.Type == lang.String && name == "lower":
		return lang.Lower(receiver)
	case receiver.Type == lang.Backend && name == "resolve":
		return lang.Expr{Type: lang.Backend, Backend: func(t *task.Task) task.Backend { return task.Resolve(receiver.Backend(t)) }}
	}

	return x.errorf(node, "%s has no such method; a STRING has upper() and lower(), and a BACKEND has resolve()", receiver.Type)
}

// bind checks a call's arguments against a function's signature, and has the function compile the call.
func (x *expressions) bind(node *syntax.Call, function lang.Function) lang.Expr {
	signature := function.Parse()

	if function.Steps != 0 {
		x.demand(node, function.Steps, node.Text+" cannot be called")
	}

	arguments, ok := x.arguments(node, function, signature.Parameters)
	if !ok {
		return lang.Expr{}
	}

	return function.Bind(&lang.Call{
		Program:   x.program,
		Arguments: arguments,
		Version:   float64(node.Source.Version) / 10,
		Warn:      func(message string) { x.warnf(node, "%s: %s", node.Text, message) },
		Refuse:    func(message string) { x.errorf(node, "%s: %s", node.Text, message) },
	}).As(signature.Result)
}

func (x *expressions) arguments(node *syntax.Call, function lang.Function, parameters []lang.Parameter) (map[string]lang.Expr, bool) {
	arguments, named := map[string]lang.Expr{}, false

	for index, argument := range node.Arguments {
		if argument.Name.Text != "" {
			named = true
			index = slices.IndexFunc(parameters, func(parameter lang.Parameter) bool { return parameter.Name == argument.Name.Text })
		}

		switch {
		case index < 0:
			x.errorf(argument.Name, "there is no argument %q in %s", argument.Name.Text, function.Signature)
		case index >= len(parameters):
			x.errorf(argument.Value, "too many arguments for %s", function.Signature)
		case named && argument.Name.Text == "":
			x.errorf(argument.Value, "after a named argument, all must be named")
		case arguments[parameters[index].Name].Given():
			x.errorf(argument.Name, "the argument %s is given twice", argument.Name.Text)
		default:
			if value := x.argument(argument.Value, parameters[index]); value.Given() {
				arguments[parameters[index].Name] = value
				continue
			}
		}

		return nil, false
	}

	for _, parameter := range parameters {
		switch {
		case arguments[parameter.Name].Given():
		case parameter.Optional:
			arguments[parameter.Name] = parameter.Default
		default:
			x.errorf(node, "the argument %s is missing from %s", parameter.Name, function.Signature)
			return nil, false
		}
	}

	return arguments, true
}

func (x *expressions) argument(node syntax.Expr, parameter lang.Parameter) lang.Expr {
	if parameter.Type != lang.Enum {
		return x.typed(node, parameter.Type)
	}

	if word, isName := node.(syntax.Name); isName && slices.Contains(parameter.Words, word.Text) {
		return lang.Expr{Type: lang.Enum, Word: word.Text}
	}

	return x.errorf(node, "%s must be one of %s, without quotes", parameter.Name, strings.Join(parameter.Words, ", "))
}
