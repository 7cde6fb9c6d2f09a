package ban

import (
	"fmt"
	"regexp/syntax"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
)

// A compiled pattern such as x{1000} can be thousands of times larger than its text. These constants
// estimate a pattern's memory before it is compiled.
const (
	bytesPerPattern     = 1 << 10
	bytesPerInstruction = 64
	bytesPerClassBound  = 8

	maxPatternBytes = 2 << 20 // for all the patterns of one ban
)

// sizeOf estimates the memory of a ban's patterns, and fails above maxPatternBytes. A pattern that does
// not parse is left for the compiler to report.
func sizeOf(patterns []string) (bytes int, err error) {
	for _, pattern := range patterns {
		bytes += bytesPerPattern

		// Parsing takes memory too, so a pattern that is plainly too long is not parsed.
		if len(pattern)*bytesPerInstruction > maxPatternBytes {
			bytes += len(pattern) * bytesPerInstruction
		} else if tree, err := syntax.Parse(pattern, syntax.Perl); err == nil {
			bytes += treeBytes(tree)
		}

		if bytes > maxPatternBytes {
			return 0, fmt.Errorf("the ban's patterns would take more than %dm of memory; split it into several bans", maxPatternBytes>>20)
		}
	}

	return bytes, nil
}

func treeBytes(tree *syntax.Regexp) int {
	bytes := bytesPerInstruction + len(tree.Rune)*bytesPerClassBound
	if tree.Op == syntax.OpLiteral {
		bytes = len(tree.Rune) * bytesPerInstruction
	}

	for _, part := range tree.Sub {
		bytes += treeBytes(part)
	}

	if tree.Op == syntax.OpRepeat {
		bytes *= max(tree.Min, tree.Max, 1)
	}

	return bytes
}

func patternsOfComparisons(comparisons []comparison) (patterns []string) {
	for _, c := range comparisons {
		if c.isPattern() {
			patterns = append(patterns, c.operand)
		}
	}

	return patterns
}

// patternFinder collects the constant patterns of an expr expression.
type patternFinder struct{ patterns []string }

func (f *patternFinder) Visit(node *ast.Node) {
	if binary, ok := (*node).(*ast.BinaryNode); ok && binary.Operator == "matches" {
		if pattern, ok := binary.Right.(*ast.StringNode); ok {
			f.patterns = append(f.patterns, pattern.Value)
		}
	}
}

func patternsOfExpr(expression string) []string {
	var finder patternFinder

	if tree, err := parser.Parse(expression); err == nil {
		ast.Walk(&tree.Node, &finder)
	}

	return finder.patterns
}
