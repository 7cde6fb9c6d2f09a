package compile

import (
	"slices"
	"strings"

	"mse/internal/suggest"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// VCL has no loops, but calls can multiply: these bound the time and the stack that a step takes.
const (
	MaxCallDepth  = 64
	MaxStatements = 1 << 20 // in a step, with those of a subroutine counted at each call
)

// sub is a subroutine, with all its definitions joined.
type sub struct {
	name syntax.Name
	body []syntax.Statement
	code Statement

	statements int
	calls      []subCall
	demands    []demand

	reached task.Steps // the steps for which it has been checked
	open    bool       // it is being checked, so a call of it is a recursion
	cost    int        // its statements, with those of its calls
	depth   int        // of the calls below it
}

type subCall struct {
	at     syntax.Node
	callee *sub
}

// demand is something that a subroutine does, and that is possible only in some steps.
type demand struct {
	at      syntax.Node
	allowed task.Steps
	what    string // as in "req.url cannot be set"
}

// declareSubs joins the definitions of each built-in subroutine: the program's in their order, and then ours.
func (c *compiler) declareSubs() []*sub {
	var (
		subs    []*sub
		builtin []string
	)

	for _, defined := range c.input.Builtin.Subs {
		builtin = append(builtin, defined.Name.Text)
	}

	for _, defined := range slices.Concat(c.input.File.Subs, c.input.Builtin.Subs) {
		name := defined.Name
		if lower := strings.ToLower(name.Text); strings.HasPrefix(lower, "vcl_") {
			name.Text = lower
		}

		isBuiltin := slices.Contains(builtin, name.Text)

		if earlier := c.symbols[name.Text]; isBuiltin && earlier != nil && earlier.sub != nil {
			earlier.sub.body = append(earlier.sub.body, defined.Body...)
			continue
		}

		switch {
		case name.Text == "vcl_fetch" || name.Text == "vcl_error":
			c.errorf(name, "%s is from Varnish 3; use vcl_backend_response, vcl_backend_error and vcl_synth", name.Text)
		case !isBuiltin && strings.HasPrefix(name.Text, "vcl_"):
			c.errorf(name, "names that start with vcl_ are for the built-in subroutines%s", suggest.DidYouMean(name.Text, builtin))
		case isBuiltin && c.symbols[name.Text] != nil:
			c.errorf(c.symbols[name.Text].name, "%s is the name of a built-in subroutine", name.Text)
			delete(c.symbols, name.Text)
		}

		declared := c.declare(name, kindSub)
		declared.sub, declared.used = &sub{name: name, body: slices.Clone(defined.Body)}, isBuiltin
		subs = append(subs, declared.sub)
	}

	return subs
}

func (s *sub) compile(c *compiler) {
	s.code = (&statements{expressions{compiler: c, sub: s}}).block(s.body)
}

// checkReach checks a subroutine, and all that it calls, for running in a step.
func (c *compiler) checkReach(entry *sub, step task.Steps) {
	var visit func(s *sub, depth int)

	visit = func(s *sub, depth int) {
		s.reached, s.open, s.cost = s.reached|step, true, s.statements
		defer func() { s.open = false }()

		c.checkDemands(s, entry, step)

		for _, call := range s.calls {
			if call.callee.open {
				c.errorf(call.at, "this call of %s is a recursion, which VCL does not allow", call.callee.name.Text)
				continue
			}

			if call.callee.reached&step == 0 && depth < MaxCallDepth {
				visit(call.callee, depth+1)
			}

			s.cost, s.depth = min(s.cost+call.callee.cost, MaxStatements+1), max(s.depth, call.callee.depth+1)
		}
	}

	switch visit(entry, 0); {
	case entry.depth > MaxCallDepth:
		c.errorf(entry.name, "the calls in %s are nested more than %d deep", step, MaxCallDepth)
	case entry.cost > MaxStatements:
		c.errorf(entry.name, "with all its calls, %s has more than %d statements", step, MaxStatements)
	}
}

func (c *compiler) checkDemands(s, entry *sub, step task.Steps) {
	route := ""
	if s != entry {
		route = ", which calls " + s.name.Text
	}

	for _, demand := range s.demands {
		if demand.allowed&step == 0 {
			c.errorf(demand.at, "%s in %s%s; that is possible only in %s", demand.what, step, route, demand.allowed)
		}
	}
}
