package conf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mse/pkg/conf/internal/syntax"
)

// maxProblemsShown keeps the report short when the file is not a configuration at all.
const maxProblemsShown = 50

// Problem is one thing that is wrong with a configuration.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Key     string `json:"key,omitempty"`
	Message string `json:"message"`
}

// Error formats the problem as "file:line: key: message".
func (p Problem) Error() string {
	place := syntax.Position{File: p.File, Line: p.Line}.String()
	if p.Key != "" {
		place += ": " + p.Key
	}

	return place + ": " + p.Message
}

// Problems is the error for an invalid configuration. Its message has one line for each problem.
type Problems []Problem

// Error lists the first problems.
func (p Problems) Error() string {
	var lines []string
	for _, problem := range p[:min(len(p), maxProblemsShown)] {
		lines = append(lines, problem.Error())
	}

	if len(p) > len(lines) {
		lines = append(lines, "and there are more problems")
	}

	return strings.Join(lines, "\n")
}

func (p Problems) inFileOrder() Problems {
	slices.SortStableFunc(p, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})

	return p
}

func newProblem(at syntax.Position, path, format string, args ...any) Problem {
	return Problem{File: at.File, Line: at.Line, Key: path, Message: fmt.Sprintf(format, args...)}
}

// Source remembers where a table is in the file. It gives a line number to errors that are found
// after loading, such as an expression that does not compile.
type Source struct {
	path  string
	table *syntax.Node
}

func (s *Source) locate(path string, table *syntax.Node) {
	s.path, s.table = path, table
}

// Errorf returns a Problem at the line of one of the table's keys. The key may
// be dotted, as in "set_headers.X-Store", or empty for the table itself.
func (s Source) Errorf(key, format string, args ...any) error {
	if s.table == nil {
		return fmt.Errorf("%s: %s", key, fmt.Sprintf(format, args...))
	}

	node := s.table
	for name := range strings.SplitSeq(key, ".") {
		node = cmp.Or(node.Child(name), node)
	}

	return newProblem(node.Position, strings.TrimSuffix(join(s.path, key), "."), format, args...)
}
