package hint_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A command in the plain text of an error would be printed without the flags that select the cache.
// Pasted, it would act on the default cache.
func TestNoErrorSuggestsACommandInPlainText(t *testing.T) {
	constructors := []string{"errors.New", "fmt.Errorf", "hint.Errorf", "usageErrorf"}
	files, calls := token.NewFileSet(), 0

	check := func(node ast.Node) bool {
		call, isCall := node.(*ast.CallExpr)
		if isCall && slices.Contains(constructors, types.ExprString(call.Fun)) {
			calls++

			if strings.Contains(types.ExprString(call.Args[0]), "`mse ") {
				t.Errorf("%s: pass the command to hint.Errorf as a hint.Command", files.Position(call.Pos()))
			}
		}

		return true
	}

	err := filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}

		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err == nil {
			ast.Inspect(file, check)
		}

		return err
	})
	if err != nil || calls == 0 {
		t.Errorf("checked %d calls: %v", calls, err)
	}
}
