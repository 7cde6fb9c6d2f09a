package rules

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"time"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/vm"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

// contextName is the hidden first argument of every symbol.
const contextName = "$context"

type scope struct {
	Context *Context `expr:"$context"`
}

// evaluator computes an expression. A failure is left in the Context.
type evaluator[T any] func(*Context) T

// compiler turns the expressions of one rule into evaluators.
type compiler struct {
	symbols   symbolTable
	phase     conf.Phase
	used      map[string]bool // the symbols that the rule's expressions use
	functions []expr.Option
	problem   error
}

func (c *compiler) condition(source string) (evaluator[bool], error) {
	program, err := c.compile(source, expr.AsBool())
	if err != nil {
		return nil, err
	}

	if native := c.nativeBool(program.Node()); native != nil {
		return native, nil
	}

	return func(context *Context) bool { return context.run(program) == true }, nil
}

func (c *compiler) text(source string) (evaluator[string], error) {
	program, err := c.compile(source)
	if err != nil {
		return nil, fmt.Errorf("%w; this is an expression, in which plain text needs quotes of its own: '\"text\"'", err)
	}

	if kind := program.Node().Type().Kind(); kind == reflect.Slice || kind == reflect.Map || kind == reflect.Func {
		return nil, errors.New("the value must be text, a number, a boolean, a duration or a time")
	}

	if native := c.nativeText(program.Node()); native != nil {
		return native, nil
	}

	return func(context *Context) string { return format(context.run(program)) }, nil
}

func (c *Context) run(program *vm.Program) any {
	result, err := c.machine.Run(program, scope{c})
	if err != nil {
		c.failure = oneLine(err)
	}

	return result
}

func format(result any) string {
	switch result := result.(type) {
	case nil:
		return ""
	case string:
		return result
	case time.Time:
		return message.FormatDate(result)
	case time.Duration:
		return fmt.Sprintf("%.3f", result.Seconds())
	default:
		return fmt.Sprint(result)
	}
}

func (c *compiler) compile(source string, options ...expr.Option) (*vm.Program, error) {
	c.problem = nil
	options = append(options, expr.Env(scope{}), expr.Patch(c))

	program, err := expr.Compile(source, append(options, c.functions...)...)
	if c.problem != nil {
		return nil, c.problem
	}

	return program, oneLine(err)
}

// oneLine removes the source excerpt that expr adds to its errors.
func oneLine(err error) error {
	if located, ok := errors.AsType[*file.Error](err); ok {
		return fmt.Errorf("%s (at character %d)", located.Message, located.From+1)
	}

	return err
}

// functions declares every symbol to expr, which then checks its uses.
func (v symbolTable) functions() []expr.Option {
	options := []expr.Option{
		// expr's own string() would spell times and durations as Go does, unlike a header's value.
		expr.DisableBuiltin("string"),
		expr.Function("string", func(arguments ...any) (any, error) { return format(arguments[0]), nil }, new(func(any) string)),
		expr.Function("regsub", func(arguments ...any) (any, error) {
			return substitute(arguments[0].(string), arguments[1].(*regexp.Regexp), arguments[2].(string)), nil
		}, new(func(string, *regexp.Regexp, string) string)),
		expr.Function("regsuball", func(arguments ...any) (any, error) {
			return arguments[1].(*regexp.Regexp).ReplaceAllString(arguments[0].(string), arguments[2].(string)), nil
		}, new(func(string, *regexp.Regexp, string) string)),
	}

	parameters := []reflect.Type{reflect.TypeFor[*Context](), reflect.TypeFor[string]()}

	for name, symbol := range v {
		signature := reflect.FuncOf(parameters, []reflect.Type{reflect.TypeOf(symbol.result)}, false)

		options = append(options, expr.Function(name, func(arguments ...any) (any, error) {
			return symbol.boxed(arguments[0].(*Context), arguments[1].(string)), nil
		}, reflect.New(signature).Interface()))
	}

	return options
}

// substitute replaces the first match.
func substitute(text string, pattern *regexp.Regexp, replacement string) string {
	match := pattern.FindStringSubmatchIndex(text)
	if match == nil {
		return text
	}

	return text[:match[0]] + string(pattern.ExpandString(nil, replacement, text, match)) + text[match[1]:]
}
