package compile

import (
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// This file tells a running statement what the conditions around it have tested, so that the
// operator can be told why a response was not stored.

// subjectsOf returns what a condition tests.
func subjectsOf(condition syntax.Expr) (tested task.Subjects) {
	switch node := condition.(type) {
	case syntax.Name:
		return task.SubjectOf(node.Text)
	case *syntax.Unary:
		return subjectsOf(node.Operand)
	case *syntax.Binary:
		return subjectsOf(node.Left) | subjectsOf(node.Right)
	case *syntax.Call:
		tested = task.SubjectOf(node.Text) | subjectsOf(node.Receiver)
		for _, argument := range node.Arguments {
			tested |= subjectsOf(argument.Value)
		}
	}

	return tested
}

// appendAlternatives appends the operands of "a || b || c". Each gets a branch of its own, so that
// only the operand that held is taken for the cause.
func appendAlternatives(into []syntax.Expr, condition syntax.Expr) []syntax.Expr {
	if either, ok := condition.(*syntax.Binary); ok && either.Operator == "||" {
		return appendAlternatives(appendAlternatives(into, either.Left), either.Right)
	}

	return append(into, condition)
}

// under runs the body of a branch whose condition tests those subjects.
func under(tested task.Subjects, body Statement) Statement {
	if tested == 0 {
		return body
	}

	return func(t *task.Task) task.Action {
		outer := t.Tested
		t.Tested |= tested

		action := body(t)
		t.Tested = outer

		return action
	}
}
