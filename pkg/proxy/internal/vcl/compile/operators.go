package compile

import (
	"cmp"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

func (x *expressions) unary(node *syntax.Unary) lang.Expr {
	if node.Operator == "!" {
		return negate(x.typed(node.Operand, lang.Bool))
	}

	switch operand := x.expression(node.Operand, lang.Invalid); operand.Type {
	case lang.Invalid:
		return operand
	case lang.Int:
		return lang.Expr{Type: lang.Int, Constant: operand.Constant, Int: func(t *task.Task) int64 { return -operand.Int(t) }}
	case lang.Real, lang.Duration:
		return lang.Expr{Type: operand.Type, Constant: operand.Constant, Real: func(t *task.Task) float64 { return 0 - operand.Real(t) }}
	default:
		return x.errorf(node, "%s cannot be negative", operand.Type)
	}
}

func condition(holds func(*task.Task) bool) lang.Expr {
	return lang.Expr{Type: lang.Bool, Bool: holds}
}

func negate(operand lang.Expr) lang.Expr {
	holds := operand.Bool
	if holds == nil {
		return lang.Expr{}
	}

	return condition(func(t *task.Task) bool { return !holds(t) })
}

func (x *expressions) binary(node *syntax.Binary, want lang.Type) lang.Expr {
	switch node.Operator {
	case "&&", "||":
		left, right := x.typed(node.Left, lang.Bool).Bool, x.typed(node.Right, lang.Bool).Bool
		if node.Operator == "&&" {
			return condition(func(t *task.Task) bool { return left(t) && right(t) })
		}

		return condition(func(t *task.Task) bool { return left(t) || right(t) })
	case "~":
		return x.match(node)
	case "!~":
		return negate(x.match(node))
	case "+", "-":
		return x.sum(node, want)
	case "*", "/", "%":
		return x.arithmetic(node, node.Operator, x.expression(node.Left, lang.Invalid), x.expression(node.Right, lang.Invalid))
	default:
		return x.comparison(node)
	}
}

func (x *expressions) match(node *syntax.Binary) lang.Expr {
	left := x.expression(node.Left, lang.Invalid)

	switch left.Type {
	case lang.Invalid:
		return left
	case lang.IP:
		return matchACL(left, x.typed(node.Right, lang.ACL))
	}

	if name, isName := node.Right.(syntax.Name); isName && x.find(name.Text, kindACL) != nil {
		return x.errorf(node.Left, "an ACL matches an IP, but this is %s; std.ip converts it", left.Type)
	}

	text, pattern := x.convert(node.Left, left, lang.String).Text, x.typed(node.Right, lang.Regex).Pattern

	return condition(func(t *task.Task) bool {
		subject, _ := text(t)

		matches, err := pattern.Match(subject)
		t.Fail(err)

		return matches
	})
}

func matchACL(address, list lang.Expr) lang.Expr {
	return condition(func(t *task.Task) bool { return list.ACL.Contains(address.IP(t).Addr()) })
}

// comparison converts the right operand to the type of the left one.
func (x *expressions) comparison(node *syntax.Binary) lang.Expr {
	left := x.expression(node.Left, lang.Invalid)
	right := x.expression(node.Right, left.Type)
	isEquality := node.Operator == "==" || node.Operator == "!="

	switch {
	case left.Type == lang.Invalid || right.Type == lang.Invalid:
		return lang.Expr{}
	case left.Type == lang.Int && right.Type == lang.Real:
		left, _ = lang.Convert(left, lang.Real)
	case left.Type == lang.IP && right.Type == lang.ACL && isEquality:
		return equality(node.Operator, matchACL(left, right).Bool)
	}

	if right = x.convert(node.Right, right, left.Type); right.Type == lang.Invalid {
		return right
	}

	if same := sameness(left, right); same != nil && isEquality {
		return equality(node.Operator, same)
	}

	switch {
	case left.Int != nil:
		return ordering(node.Operator, left.Int, right.Int)
	case left.Real != nil:
		return ordering(node.Operator, left.Real, right.Real)
	case left.Type == lang.String:
		return ordering(node.Operator, textOrder(left, right), func(*task.Task) int { return 0 })
	default:
		return x.errorf(node, "%s cannot be compared with %s", left.Type, node.Operator)
	}
}

// sameness returns the test for equality of two values that are not numbers, or nil.
func sameness(left, right lang.Expr) func(*task.Task) bool {
	switch left.Type {
	case lang.Bool:
		return func(t *task.Task) bool { return left.Bool(t) == right.Bool(t) }
	case lang.IP:
		return func(t *task.Task) bool { return left.IP(t).Addr() == right.IP(t).Addr() }
	case lang.Backend:
		return func(t *task.Task) bool { return left.Backend(t) == right.Backend(t) }
	case lang.String, lang.Storage:
		return sameText(left.Text, right)
	default:
		return nil
	}
}

// sameText holds an unset string to equal nothing, not even another unset string.
func sameText(left func(*task.Task) (string, bool), right lang.Expr) func(*task.Task) bool {
	if right.Constant {
		wanted, _ := right.Text(nil)

		return func(t *task.Task) bool {
			text, set := left(t)
			return text == wanted && set
		}
	}

	return func(t *task.Task) bool {
		a, aSet := left(t)
		b, bSet := right.Text(t)

		return a == b && aSet && bSet
	}
}

// textOrder puts the left string last if either is unset, as Varnish does.
func textOrder(left, right lang.Expr) func(*task.Task) int {
	return func(t *task.Task) int {
		a, aSet := left.Text(t)
		b, bSet := right.Text(t)

		if !aSet || !bSet {
			return 1
		}

		return strings.Compare(a, b)
	}
}

func equality(operator string, same func(*task.Task) bool) lang.Expr {
	if operator == "!=" {
		return negate(condition(same))
	}

	return condition(same)
}

func ordering[T cmp.Ordered](operator string, left, right func(*task.Task) T) lang.Expr {
	switch operator {
	case "<":
		return condition(func(t *task.Task) bool { return left(t) < right(t) })
	case ">":
		return condition(func(t *task.Task) bool { return left(t) > right(t) })
	case "<=":
		return condition(func(t *task.Task) bool { return left(t) <= right(t) })
	case ">=":
		return condition(func(t *task.Task) bool { return left(t) >= right(t) })
	default:
		return equality(operator, func(t *task.Task) bool { return left(t) == right(t) })
	}
}

// sum compiles a run of + and -. It adds numbers for as long as it can, and joins the rest as text in one step.
func (x *expressions) sum(last *syntax.Binary, want lang.Type) lang.Expr {
	run := []*syntax.Binary{last}

	for {
		earlier, ok := run[len(run)-1].Left.(*syntax.Binary)
		if !ok || earlier.Operator != "+" && earlier.Operator != "-" {
			break
		}

		run = append(run, earlier)
	}

	slices.Reverse(run)
	parts := []lang.Expr{x.expression(run[0].Left, want)}

	for _, node := range run {
		left, right := parts[len(parts)-1], x.expression(node.Right, want)
		_, isNumeric := resultTypes[operation{left.Type, node.Operator, right.Type}]

		if node.Operator == "+" && !isNumeric && (left.Type == lang.String || want == lang.String || want == lang.Body) {
			parts = append(parts[:len(parts)-1], x.convert(node.Left, left, lang.String), x.convert(node.Right, right, lang.String))
		} else {
			parts[len(parts)-1] = x.arithmetic(node, node.Operator, left, right)
		}
	}

	if len(parts) == 1 {
		return parts[0]
	}

	return concatenate(parts)
}

// concatenate joins strings. The result is unset only if they all are.
func concatenate(parts []lang.Expr) lang.Expr {
	const usualParts = 8

	texts, constant := make([]func(*task.Task) (string, bool), len(parts)), true

	for i, part := range parts {
		if part.Type == lang.Invalid {
			return part
		}

		texts[i], constant = part.Text, constant && part.Constant
	}

	if constant {
		var joined strings.Builder
		for _, part := range parts {
			joined.WriteString(part.Plain()(nil))
		}

		return lang.TextConstant(joined.String())
	}

	return lang.Expr{Type: lang.String, Text: func(t *task.Task) (string, bool) {
		values, anySet := make([]string, 0, usualParts), false

		for _, text := range texts {
			value, set := text(t)
			values, anySet = append(values, value), anySet || set
		}

		return t.Join(values...), anySet
	}}
}
