package compile

import (
	"strings"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// statements compiles the statements of one subroutine. After a fault it may return nil, as the program will not run.
type statements struct {
	expressions
}

func (s *statements) block(body []syntax.Statement) Statement {
	code := make([]Statement, len(body))
	for i, statement := range body {
		code[i] = s.statement(statement)
	}

	if len(code) == 1 {
		return code[0]
	}

	return func(t *task.Task) task.Action {
		for _, statement := range code {
			if action := statement(t); action != task.Continue {
				return action
			}
		}

		return task.Continue
	}
}

func (s *statements) statement(node syntax.Statement) Statement {
	s.sub.statements++

	switch node := node.(type) {
	case *syntax.Block:
		return s.block(node.Body)
	case *syntax.If:
		return s.conditional(node)
	case *syntax.Set:
		return perform(node, s.set(node), task.Continue)
	case *syntax.Unset:
		return perform(node, s.unset(node), task.Continue)
	case *syntax.New:
		return perform(node, s.construct(node), task.Continue)
	case *syntax.Call:
		return perform(node, s.call(node).Effect(), task.Continue)
	case *syntax.CallSub:
		return s.callSub(node)
	default:
		return s.returnStatement(node.(*syntax.Return))
	}
}

// perform makes a statement of something that may fail.
func perform(node syntax.Node, effect func(*task.Task), then task.Action) Statement {
	at, description := node.At(), describe(node)

	return func(t *task.Task) task.Action {
		if transcript := t.Client.Transcript; transcript != nil {
			transcript.Note(observe.VCLEvent, task.StepNames[t.Step.Index()], description())
		}

		if effect(t); t.Fault() != nil {
			return fail(t, at)
		}

		return then
	}
}

func fail(t *task.Task, at syntax.Position) task.Action {
	t.Locate(at)

	return task.ReturnFail
}

func (s *statements) conditional(node *syntax.If) Statement {
	type branch struct {
		holds func(*task.Task) bool
		body  Statement
	}

	var (
		branches []branch
		tested   task.Subjects
	)

	for _, written := range node.Branches {
		first, alternatives := len(branches), appendAlternatives(nil, written.Condition)
		for _, alternative := range alternatives {
			branches = append(branches, branch{holds: s.typed(alternative, lang.Bool).Bool})
		}

		body := s.block(written.Body)
		for i, alternative := range alternatives {
			branches[first+i].body = under(subjectsOf(alternative), body)
		}

		tested |= subjectsOf(written.Condition)
		s.sub.statements++
	}

	if len(node.Else) > 0 {
		branches = append(branches, branch{lang.BoolConstant(true).Bool, under(tested, s.block(node.Else))})
		s.sub.statements++
	}

	at := node.Position

	return func(t *task.Task) task.Action {
		for _, branch := range branches {
			switch holds := branch.holds(t); {
			case t.Fault() != nil:
				return fail(t, at)
			case holds:
				return branch.body(t)
			}
		}

		return task.Continue
	}
}

func (s *statements) set(node *syntax.Set) func(*task.Task) {
	target := s.target(node.Target)
	if target == nil {
		return nil
	}

	s.demand(node.Target, target.Write, target.Name+" cannot be set")

	if target.Ignored != "" {
		s.warnf(node.Target, "setting %s has no effect: %s", target.Name, target.Ignored)
	}

	var value lang.Expr

	switch kind := target.Value.Type; {
	case node.Operator == "=":
		value = s.typed(node.Value, kind)
	case node.Operator == "+=" && (kind == lang.String || kind == lang.Body):
		value = concatenate([]lang.Expr{target.Value.As(lang.String), s.typed(node.Value, kind)})
	default:
		result := s.arithmetic(node, strings.TrimSuffix(node.Operator, "="), target.Value, s.expression(node.Value, lang.Invalid))
		value = s.convert(node.Value, result, kind)
	}

	if target.Write == 0 || value.Type == lang.Invalid {
		return nil
	}

	return target.Set(value)
}

func (s *statements) unset(node *syntax.Unset) func(*task.Task) {
	target := s.target(node.Target)
	if target == nil {
		return nil
	}

	s.demand(node.Target, target.Unset, target.Name+" cannot be unset")

	if target.Ignored != "" {
		s.warnf(node.Target, "unsetting %s has no effect: %s", target.Name, target.Ignored)
	}

	return target.Clear
}

func (s *statements) construct(node *syntax.New) func(*task.Task) {
	s.demand(node, task.Init, "an object cannot be made")

	declared := s.find(node.Object.Text, kindObject)
	if declared == nil || declared.object == nil {
		return nil
	}

	made := declared.object
	construct := s.bind(node.Constructor, made.Constructor).Do

	return func(t *task.Task) {
		if made.made {
			t.Failf("the object %s is made twice", node.Object.Text)
			return
		}

		construct(t)
		made.made = true
	}
}

func (s *statements) callSub(node *syntax.CallSub) Statement {
	declared := s.require(node.Sub, kindSub)
	if declared == nil {
		return nil
	}

	callee := declared.sub
	s.sub.calls = append(s.sub.calls, subCall{node.Sub, callee})

	return func(t *task.Task) task.Action {
		if action := callee.code(t); action != task.Leave {
			return action
		}

		return task.Continue
	}
}
