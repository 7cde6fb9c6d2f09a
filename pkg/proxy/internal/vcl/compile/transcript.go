package compile

import (
	"sync"

	"mse/pkg/proxy/internal/vcl/syntax"
)

// describe returns how mse ctl log shows a statement: what it does, without its values, and where it
// stands. The text is made at its first use, because finding a line number reads the file up to there.
func describe(statement syntax.Node) func() string {
	return sync.OnceValue(func() string { return summarise(statement) + " at " + statement.At().String() })
}

func summarise(statement syntax.Node) string {
	switch node := statement.(type) {
	case *syntax.Set:
		return "set " + node.Target.Text
	case *syntax.Unset:
		return "unset " + node.Target.Text
	case *syntax.Call:
		return node.Text + "()"
	case *syntax.Return:
		return "return (" + node.Action.Text + ")"
	default:
		return "a statement"
	}
}
