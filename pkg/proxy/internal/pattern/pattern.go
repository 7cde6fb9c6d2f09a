// Package pattern compiles the regular expressions that were written for PCRE.
//
// Each pattern gets the cheapest engine that can run it: a search for plain text, a table of
// states, Go's regexp, or, for lookaround and backreferences, regexp2 with a time limit.
package pattern

import (
	"errors"
	"regexp"
	"regexp/syntax"
	"strings"
	"time"

	"github.com/dlclark/regexp2/v2"
)

// TimeLimit bounds one search by a pattern that needs backtracking.
const TimeLimit = 100 * time.Millisecond

// ErrTooSlow is the failure of a search that reached the time limit. It does not quote
// the text, which may be a client's secret.
var ErrTooSlow = errors.New("a regular expression took too long to match")

// Pattern is a compiled regular expression. It may be used from many goroutines.
type Pattern struct {
	literal   string
	isLiteral bool

	table        *automaton // may be nil
	linear       *regexp.Regexp
	backtracking *regexp2.Regexp // if linear is nil
}

// Compiler compiles the patterns of one program. It compiles each text once, and bounds
// the work and memory that go into tables of states. The zero value is ready to use.
type Compiler struct {
	known map[string]*Pattern
	work  int
}

// Compile returns the pattern for a text.
func (c *Compiler) Compile(text string) (*Pattern, error) {
	if p := c.known[text]; p != nil {
		return p, nil
	}

	p, err := c.compile(text)
	if err != nil {
		return nil, err
	}

	if c.known == nil {
		c.known = map[string]*Pattern{}
	}

	c.known[text] = p

	return p, nil
}

func (c *Compiler) compile(text string) (*Pattern, error) {
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return compileBacktracking(text, err)
	}

	p := new(Pattern)
	if p.linear, err = regexp.Compile(text); err != nil {
		return nil, err
	}

	if tree.Op == syntax.OpLiteral && tree.Flags&syntax.FoldCase == 0 {
		p.literal, p.isLiteral = string(tree.Rune), true
	} else if program, err := syntax.Compile(tree.Simplify()); err == nil && c.work < maxProgramWork {
		var work int

		p.table, work = newAutomaton(program)
		c.work += work
	}

	return p, nil
}

// compileBacktracking takes what Go's regexp refused. If the pattern is simply wrong, Go's message is the clearer one.
func compileBacktracking(text string, refusal error) (*Pattern, error) {
	compiled, err := regexp2.Compile(text, regexp2.RE2, regexp2.OptionMaintainCaptureOrder())
	if err != nil {
		return nil, errors.New(strings.TrimPrefix(refusal.Error(), "error parsing regexp: "))
	}

	compiled.MatchTimeout = TimeLimit

	return &Pattern{backtracking: compiled}, nil
}

// Match reports whether the pattern matches anywhere in a text. The only error is ErrTooSlow.
func (p *Pattern) Match(text string) (bool, error) {
	if matches, known := p.matchQuickly(text); known {
		return matches, nil
	}

	if p.linear != nil {
		return p.linear.MatchString(text), nil
	}

	matches, err := p.backtracking.MatchString(text)
	if err != nil {
		return false, ErrTooSlow
	}

	return matches, nil
}

func (p *Pattern) matchQuickly(text string) (matches, known bool) {
	switch {
	case p.isLiteral:
		return strings.Contains(text, p.literal), true
	case p.table != nil:
		return p.table.match(text)
	default:
		return false, false
	}
}
