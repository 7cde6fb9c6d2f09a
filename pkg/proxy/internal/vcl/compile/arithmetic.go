package compile

import (
	"errors"
	"math"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

var (
	errDivision = errors.New("division by zero")
	errOverflow = errors.New("a number is out of range")
)

type operation struct {
	left     lang.Type
	operator string
	right    lang.Type
}

// resultTypes has all the arithmetic that VCL allows.
var resultTypes = func() map[operation]lang.Type {
	types := map[operation]lang.Type{}

	allow := func(left lang.Type, operators string, right, result lang.Type) {
		for _, operator := range operators {
			types[operation{left, string(operator), right}] = result
		}
	}

	allow(lang.Int, "+-*/%", lang.Int, lang.Int)
	allow(lang.Int, "+-*/", lang.Real, lang.Real)
	allow(lang.Real, "+-*/", lang.Int, lang.Real)
	allow(lang.Real, "+-*/", lang.Real, lang.Real)
	allow(lang.Duration, "+-", lang.Duration, lang.Duration)
	allow(lang.Time, "+-", lang.Duration, lang.Time)
	allow(lang.Time, "-", lang.Time, lang.Duration)
	allow(lang.Bytes, "+-", lang.Bytes, lang.Bytes)

	for _, factor := range []lang.Type{lang.Int, lang.Real} {
		allow(lang.Duration, "*/", factor, lang.Duration)
		allow(factor, "*", lang.Duration, lang.Duration)
		allow(lang.Bytes, "*/", factor, lang.Bytes)
	}

	return types
}()

func (r *report) arithmetic(at syntax.Node, operator string, left, right lang.Expr) lang.Expr {
	result, allowed := resultTypes[operation{left.Type, operator, right.Type}]

	switch {
	case left.Type == lang.Invalid || right.Type == lang.Invalid:
		return lang.Expr{}
	case !allowed:
		return r.errorf(at, "%s %s %s is not possible", left.Type, operator, right.Type)
	case left.Int != nil && right.Int != nil:
		return lang.Expr{Type: result, Int: func(t *task.Task) int64 {
			value, err := calculateWhole(left.Int(t), operator[0], right.Int(t))
			t.Fail(err)

			return value
		}}
	}

	a, b := left.Number(), right.Number()

	calculate := func(t *task.Task) float64 {
		value, err := calculateReal(a(t), operator[0], b(t))
		t.Fail(err)

		return value
	}

	if result != lang.Bytes {
		return lang.Expr{Type: result, Real: calculate}
	}

	return lang.Expr{Type: result, Int: func(t *task.Task) int64 {
		size, fits := lang.ToInt(calculate(t))
		if !fits {
			t.Fail(errOverflow)
		}

		return size
	}}
}

func calculateWhole(a int64, operator byte, b int64) (int64, error) {
	// The same sum in floats is close enough to tell whether the exact one overflows.
	if estimate, err := calculateReal(float64(a), operator, float64(b)); err != nil {
		return 0, err
	} else if _, fits := lang.ToInt(estimate); !fits {
		return 0, errOverflow
	}

	switch operator {
	case '+':
		return a + b, nil
	case '-':
		return a - b, nil
	case '*':
		return a * b, nil
	case '/':
		return a / b, nil
	default:
		return a % b, nil
	}
}

func calculateReal(a float64, operator byte, b float64) (result float64, err error) {
	switch {
	case operator == '+':
		result = a + b
	case operator == '-':
		result = a - b
	case operator == '*':
		result = a * b
	case b == 0:
		return 0, errDivision
	case operator == '/':
		result = a / b
	default:
		result = math.Mod(a, b)
	}

	if math.IsInf(result, 0) {
		return 0, errOverflow
	}

	return result, nil
}
