package rules

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"
)

// expr's virtual machine boxes every value, which allocates. So once expr has checked an expression, this
// file compiles the common kinds to native Go closures, and hits stay free of allocations. Each function
// returns nil for a node that it does not support, and the virtual machine then runs the whole expression.

// nativeText compiles a string, number or boolean expression to a closure that returns text.
func (c *compiler) nativeText(node ast.Node) evaluator[string] {
	if number := c.nativeInt(node); number != nil {
		return func(context *Context) string { return context.Text.Number(int64(number(context))) }
	}

	if truth := c.nativeBool(node); truth != nil {
		return func(context *Context) string { return strconv.FormatBool(truth(context)) }
	}

	return c.nativeString(node)
}

func (c *compiler) nativeString(node ast.Node) evaluator[string] {
	switch n := node.(type) {
	case *ast.StringNode:
		return constant(n.Value)
	case *ast.BinaryNode:
		if left, right := c.nativeString(n.Left), c.nativeString(n.Right); n.Operator == "+" && left != nil && right != nil {
			return func(context *Context) string { return context.Text.Join(left(context), right(context)) }
		}
	case *ast.ConditionalNode:
		if test, yes, no := c.nativeBool(n.Cond), c.nativeString(n.Exp1), c.nativeString(n.Exp2); test != nil && yes != nil && no != nil {
			return func(context *Context) string {
				if test(context) {
					return yes(context)
				}

				return no(context)
			}
		}
	}

	return nativeSymbol[string](c, node)
}

func (c *compiler) nativeInt(node ast.Node) evaluator[int] {
	if literal, ok := node.(*ast.IntegerNode); ok {
		return constant(literal.Value)
	}

	return nativeSymbol[int](c, node)
}

func (c *compiler) nativeBool(node ast.Node) evaluator[bool] {
	switch n := node.(type) {
	case *ast.BoolNode:
		return constant(n.Value)
	case *ast.UnaryNode:
		if operand := c.nativeBool(n.Node); operand != nil && (n.Operator == "!" || n.Operator == "not") {
			return func(context *Context) bool { return !operand(context) }
		}
	case *ast.BinaryNode:
		if left, right := c.nativeBool(n.Left), c.nativeBool(n.Right); left != nil && right != nil {
			return logical(n.Operator, left, right)
		}

		if left := c.nativeInt(n.Left); left != nil {
			return compare(n, left, c.nativeInt(n.Right))
		}

		if left := c.nativeString(n.Left); left != nil {
			return c.testString(n, left)
		}
	}

	return nativeSymbol[bool](c, node)
}

func constant[T any](value T) evaluator[T] {
	return func(*Context) T { return value }
}

func nativeSymbol[T any](c *compiler, node ast.Node) evaluator[T] {
	use, ok := node.(*ast.CallNode)
	if !ok {
		return nil
	}

	get, ok := c.symbols[dottedName(use.Callee)].get.(getter[T])
	if !ok {
		return nil
	}

	argument := c.nativeString(use.Arguments[1])
	if argument == nil {
		return nil
	}

	return func(context *Context) T { return get(context, argument(context)) }
}

func logical(operator string, left, right evaluator[bool]) evaluator[bool] {
	switch operator {
	case "&&", "and":
		return func(context *Context) bool { return left(context) && right(context) }
	case "||", "or":
		return func(context *Context) bool { return left(context) || right(context) }
	default:
		return nil
	}
}

func (c *compiler) testString(n *ast.BinaryNode, left evaluator[string]) evaluator[bool] {
	if literal, ok := n.Right.(*ast.StringNode); ok && n.Operator == "matches" {
		pattern := regexp.MustCompile(literal.Value) // expr has compiled it too
		return func(context *Context) bool { return pattern.MatchString(left(context)) }
	}

	right := c.nativeString(n.Right)
	tests := map[string]func(string, string) bool{
		"startsWith": strings.HasPrefix,
		"endsWith":   strings.HasSuffix,
		"contains":   strings.Contains,
	}

	if test := tests[n.Operator]; test != nil && right != nil {
		return func(context *Context) bool { return test(left(context), right(context)) }
	}

	return compare(n, left, right)
}

func compare[T cmp.Ordered](n *ast.BinaryNode, left, right evaluator[T]) evaluator[bool] {
	// expr has turned a list of literals into a set.
	if list, ok := n.Right.(*ast.ConstantNode); ok && n.Operator == "in" {
		if set, ok := list.Value.(map[T]struct{}); ok {
			return func(context *Context) bool {
				_, found := set[left(context)]
				return found
			}
		}
	}

	// The operator's result when left is less than, equal to and greater than right.
	holds, known := map[string][3]bool{
		"==": {false, true, false}, "!=": {true, false, true},
		"<": {true, false, false}, "<=": {true, true, false},
		">": {false, false, true}, ">=": {false, true, true},
	}[n.Operator]
	if !known || right == nil {
		return nil
	}

	return func(context *Context) bool { return holds[cmp.Compare(left(context), right(context))+1] }
}
