package conf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mse/pkg/conf/internal/syntax"
)

// maxProblemsShown bounds the report on a file that is no configuration at all.
const maxProblemsShown = 50

// Problem is one thing that is wrong with a configuration.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Key     string `json:"key,omitempty"`
	Message string `json:"message"`
}

func (p Problem) Error() string {
	place := syntax.Position{File: p.File, Line: p.Line}.String()
	if p.Key != "" {
		place += ": " + p.Key
	}

	return place + ": " + p.Message
}

// Problems is the error of an invalid configuration: all that is wrong, a line each.
type Problems []Problem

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

// Source remembers where a table stands, for faults that are found after
// loading. A section gets it by embedding it.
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

// checker collects problems and warnings. Its methods take the address of a
// field or of a section, as in c.refuse(&book.Size, ...), and find the line.
type checker struct {
	config   *Config
	origins  origins
	problems Problems
	warnings Problems
}

// hasSeenEnough is true once there are more problems than will be shown.
func (c *checker) hasSeenEnough() bool {
	return len(c.problems) > maxProblemsShown
}

// isSet reports whether the file has the key.
func (c *checker) isSet(field any) bool {
	return c.origins[field].stated
}

// refuse reports a problem with a field, unless it has one already.
func (c *checker) refuse(field any, format string, args ...any) {
	at := c.origins[field]
	if at.refused {
		return
	}

	at.refused = true
	c.origins[field] = at
	c.problem(at.Position, at.path, format, args...)
}

func (c *checker) warn(field any, format string, args ...any) {
	at := c.origins[field]
	c.warning(at.Position, at.path, format, args...)
}

func (c *checker) problem(at syntax.Position, path, format string, args ...any) {
	c.problems = append(c.problems, newProblem(at, path, format, args...))
}

func (c *checker) warning(at syntax.Position, path, format string, args ...any) {
	c.warnings = append(c.warnings, newProblem(at, path, format, args...))
}

// refuseDuplicateIDs checks that no two items have one id.
func refuseDuplicateIDs[T any](c *checker, items []T, idOf func(*T) *string) {
	first := map[string]*string{}

	for i := range items {
		switch id := idOf(&items[i]); {
		case *id == "":
		case first[*id] != nil:
			c.refuse(id, "the id %q is already taken at %s", *id, c.origins[first[*id]].Position)
		default:
			first[*id] = id
		}
	}
}
