package rules

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"

	"mse/pkg/conf"
)

// Visit rewrites each use of a symbol into a call that takes the Context. It also evaluates literal sizes,
// durations and patterns, so that a mistake in them is reported at load.
func (c *compiler) Visit(node *ast.Node) {
	switch n := (*node).(type) {
	case *ast.MemberNode:
		if !n.Method {
			c.patchSymbol(node, dottedName(n), variable, nil)
		}
	case *ast.BuiltinNode:
		c.patchLiterals(node, n.Name, n.Arguments)
	case *ast.CallNode:
		switch name := dottedName(n.Callee); {
		case !strings.Contains(name, "."):
			c.patchLiterals(node, name, n.Arguments)
		case len(n.Arguments) == 0:
			c.patchSymbol(node, name, call, nil)
		default:
			c.patchSymbol(node, name, callWithText, n.Arguments)
		}
	}
}

func dottedName(node ast.Node) string {
	switch n := node.(type) {
	case *ast.IdentifierNode:
		return n.Value
	case *ast.MemberNode:
		if property, ok := n.Property.(*ast.StringNode); ok {
			return dottedName(n.Node) + "." + property.Value
		}
	}

	return ""
}

func (c *compiler) patchSymbol(node *ast.Node, name string, written form, arguments []ast.Node) {
	symbol, known := c.symbols[name]

	switch {
	case !known:
		c.refuseUnknown(name)
		return
	case symbol.phase != "" && symbol.phase != c.phase:
		c.refuse(fmt.Errorf("%s exists only with on = %q", name, symbol.phase))
		return
	case symbol.form != written || len(arguments) > 1:
		c.refuse(fmt.Errorf("write %s%s", name, symbol.form.suffix()))
		return
	}

	var argument ast.Node = &ast.StringNode{}
	if written == callWithText {
		argument = arguments[0]
	}

	if literal, ok := argument.(*ast.StringNode); ok && symbol.validate != nil {
		c.refuse(symbol.validate(literal.Value))
	}

	c.used[name] = true
	ast.Patch(node, &ast.CallNode{
		Callee:    &ast.IdentifierNode{Value: name},
		Arguments: []ast.Node{&ast.IdentifierNode{Value: contextName}, argument},
	})
}

// refuseUnknown reports an unknown name, and lists the names that exist under the same prefix.
func (c *compiler) refuseUnknown(name string) {
	parent := name[:strings.LastIndex(name, ".")+1]
	siblings := map[string]bool{}

	for known := range c.symbols {
		if strings.HasPrefix(known, name+".") {
			return
		}

		if rest, found := strings.CutPrefix(known, parent); found {
			child, _, _ := strings.Cut(rest, ".")
			siblings[child] = true
		}
	}

	if len(siblings) > 0 {
		c.refuse(fmt.Errorf("unknown name %s: %s has %s", name, strings.TrimSuffix(parent, "."),
			strings.Join(slices.Sorted(maps.Keys(siblings)), ", ")))
	}
}

func (c *compiler) patchLiterals(node *ast.Node, function string, arguments []ast.Node) {
	literal := func(index, count int) (string, bool) {
		if len(arguments) == count {
			if text, ok := arguments[index].(*ast.StringNode); ok {
				return text.Value, true
			}
		}

		return "", false
	}

	switch function {
	case "bytes":
		text, _ := literal(0, 1)
		size, err := conf.ParseSize(text)
		c.refuse(err)
		ast.Patch(node, &ast.IntegerNode{Value: int(size)})
	case "duration":
		if text, ok := literal(0, 1); ok {
			duration, err := conf.ParseDuration(text)
			c.refuse(err)
			ast.Patch(node, &ast.ConstantNode{Value: duration})
		}
	case "regsub", "regsuball":
		text, ok := literal(1, 3)
		if !ok {
			c.refuse(fmt.Errorf(`write %s(text, "pattern", replacement)`, function))
			return
		}

		pattern, err := regexp.Compile(text)
		c.refuse(err)
		arguments[1] = &ast.ConstantNode{Value: pattern}
	}
}

// refuse keeps the first problem.
func (c *compiler) refuse(err error) {
	if c.problem == nil {
		c.problem = err
	}
}
