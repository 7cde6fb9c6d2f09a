package conf

import "mse/pkg/conf/internal/syntax"

// checker collects problems and warnings. Its methods take the address of a field or a section, as
// in c.refuse(&book.Size, ...), and use it to look up the key and its line in the file.
type checker struct {
	config   *Config
	origins  origins
	problems Problems
	warnings Problems
	isMSE3   bool // a book in a libconfig file has MSE 3's directory
}

// hasSeenEnough reports whether there are already more problems than will be shown.
func (c *checker) hasSeenEnough() bool {
	return len(c.problems) > maxProblemsShown
}

// isSet reports whether the file sets the field's key.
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

// refuseDuplicateIDs reports a problem for each item whose id an earlier item has.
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
