package ban

import (
	"strings"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
)

type scope struct {
	Object object `expr:"obj"`
}

type object struct {
	URL    string                   `expr:"url"`
	Host   string                   `expr:"host"`
	Target string                   `expr:"target"`
	Path   string                   `expr:"path"`
	Status int                      `expr:"status"`
	Header func(name string) string `expr:"header"`
}

func compileExpr(expression string) (engine.BanTest, error) {
	bytes, err := sizeOf(patternsOfExpr(expression))
	if err != nil {
		return engine.BanTest{}, err
	}

	var patch patcher

	// now() is disabled, because a ban must select the same objects whenever it is tested.
	program, err := expr.Compile(expression, expr.Env(scope{}), expr.AsBool(), expr.Patch(&patch), expr.DisableBuiltin("now"))
	if err != nil {
		return engine.BanTest{}, err
	}

	match := func(subject engine.Subject) bool {
		o := object{URL: message.View(subject.Label), Status: subject.Status}
		o.Host, o.Target = splitURL(o.URL)
		o.Path, _, _ = strings.Cut(o.Target, "?")
		o.Header = func(name string) string { return storedHeader(subject.Meta, name) }

		// If the test fails, the object counts as banned. That costs a miss, whereas keeping it could
		// serve banned content.
		result, err := expr.Run(program, scope{o})

		return err != nil || result == true
	}

	return engine.BanTest{Match: match, NeedsMeta: patch.readsHeader, Bytes: bytes}, nil
}

// joiners gives, for each operator, the operator that combines its result for the whole URL with its
// result for the path and query.
var joiners = map[string]string{"==": "||", "matches": "||", "startsWith": "||", "in": "||", "!=": "&&"}

// patcher rewrites a comparison of obj.url so that it also tries obj.target. It also notes whether the ban
// reads a header.
type patcher struct {
	readsHeader bool
}

func (p *patcher) Visit(node *ast.Node) {
	p.readsHeader = p.readsHeader || isMember(*node, "header")

	whole, ok := (*node).(*ast.BinaryNode)
	if !ok {
		return
	}

	if isMember(whole.Right, "url") && (whole.Operator == "==" || whole.Operator == "!=") {
		whole.Left, whole.Right = whole.Right, whole.Left
	}

	joiner := joiners[whole.Operator]
	if joiner == "" || !isMember(whole.Left, "url") {
		return
	}

	target := &ast.MemberNode{Node: &ast.IdentifierNode{Value: "obj"}, Property: &ast.StringNode{Value: "target"}}
	ast.Patch(node, &ast.BinaryNode{
		Operator: joiner,
		Left:     whole,
		Right:    &ast.BinaryNode{Operator: whole.Operator, Left: target, Right: whole.Right},
	})
}

func isMember(node ast.Node, name string) bool {
	member, ok := node.(*ast.MemberNode)
	if !ok {
		return false
	}

	property, ok := member.Property.(*ast.StringNode)

	return ok && property.Value == name
}
