// Package compile checks a parsed program, and turns it into closures.
//
// It resolves names against the table of variables and the modules, checks types, and checks
// that each subroutine does only what is possible in the steps from which it can be reached.
// It reports all the faults that it finds.
package compile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/pattern"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// maxErrors bounds the report on a file that was written for another dialect.
const maxErrors = 20

// Statement is compiled code.
type Statement func(*task.Task) task.Action

// Input is what is compiled.
type Input struct {
	File    *syntax.File
	Builtin *syntax.File // its subroutines follow the file's own of the same name

	Modules []lang.Module
	Globals []lang.Function // the functions that need no import

	// Configured are the backends of the configuration, which the file may name too.
	Configured        []conf.Backend
	ConfiguredDefault string

	// Health tells whether a backend passes its probe. It is not called before the program runs.
	Health func(id string) bool
}

// Output is a compiled program.
type Output struct {
	Steps    [task.StepCount]Statement
	Backends []backend.Definition
	Warnings []string
}

// compiler holds what the parts of a program share.
type compiler struct {
	report

	program  *lang.Program
	input    Input
	output   Output
	symbols  map[string]*symbol
	patterns pattern.Compiler
}

// Compile compiles a program. It fills in what program says of the backends, and of the program's needs.
func Compile(input Input, program *lang.Program) (*Output, error) {
	c := &compiler{program: program, input: input, symbols: map[string]*symbol{}}

	// After a missing module, nearly every other fault would only follow from it.
	if c.declareModules(); len(c.errors) > 0 {
		return nil, c.failure()
	}

	c.declareBackends()
	c.declareACLs()
	subs := c.declareSubs()

	for _, s := range subs {
		c.declareObjects(s.body)
	}

	for _, s := range subs {
		s.compile(c)
	}

	for index, name := range task.StepNames {
		entry := c.symbols[name].sub
		c.checkReach(entry, 1<<index)
		c.output.Steps[index] = entry.code
	}

	if len(c.errors) > 0 {
		return nil, c.failure()
	}

	c.warnOfUnused()
	c.output.Warnings = c.warnings

	return &c.output, nil
}

// CheckImports reports the modules that a file lacks. They matter more than a fault of syntax further down.
func CheckImports(file *syntax.File, modules []lang.Module) error {
	c := &compiler{input: Input{File: file, Modules: modules}, symbols: map[string]*symbol{}}
	c.declareModules()

	return c.failure()
}

// report collects faults and warnings.
type report struct {
	errors   []*syntax.Error
	warnings []string
	warned   map[string]bool
}

// errorf reports a fault, once for each place. It returns the invalid expression, which causes no further faults.
func (r *report) errorf(at syntax.Node, format string, args ...any) lang.Expr {
	repeated := slices.ContainsFunc(r.errors, func(earlier *syntax.Error) bool { return earlier.Position == at.At() })
	if !repeated && len(r.errors) <= maxErrors {
		r.errors = append(r.errors, at.At().Errorf(format, args...))
	}

	return lang.Expr{}
}

// warnf gives each warning once, at the first place that deserves it.
func (r *report) warnf(at syntax.Node, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	if r.warned[strings.ToLower(message)] || len(r.warnings) > maxErrors {
		return
	}

	if r.warned == nil {
		r.warned = map[string]bool{}
	}

	r.warned[strings.ToLower(message)] = true
	r.warnings = append(r.warnings, fmt.Sprintf("%s: %s", at.At(), message))
}

func (r *report) failure() error {
	shown := r.errors[:min(len(r.errors), maxErrors)]

	slices.SortStableFunc(shown, func(a, b *syntax.Error) int {
		return cmp.Or(cmp.Compare(a.Position.Source.Path, b.Position.Source.Path), a.Position.Offset-b.Position.Offset)
	})

	var all []error
	for _, fault := range shown {
		all = append(all, fault)
	}

	if len(r.errors) > maxErrors {
		all = append(all, errors.New("and there are more faults"))
	}

	return errors.Join(all...)
}
