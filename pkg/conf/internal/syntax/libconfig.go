package syntax

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// libconfigParser reads this grammar, with one token of look-ahead:
//
//	settings = { name ( ":" | "=" ) value [ ";" | "," ] }
//	value    = "{" settings "}" | "(" items ")" | "[" items "]" | string { string } | number | boolean
//	items    = [ value { "," value } [ "," ] ]
type libconfigParser struct {
	budget
	tokens *tokenStream
	ahead  token
}

var (
	settingName    = regexp.MustCompile(`^[A-Za-z*][A-Za-z0-9_*-]*$`)
	decimalInteger = regexp.MustCompile(`^([+-]?[0-9]+)L{0,2}$`)
	basedInteger   = regexp.MustCompile(`^(0[xX][0-9A-Fa-f]+|0[bB][01]+|0[oO][0-7]+)L{0,2}$`)
	decimalFloat   = regexp.MustCompile(`^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$`)
	closers        = map[string]string{"{": "}", "(": ")", "[": "]"}
)

func parseLibconfig(file, text string) (*Node, *Error) {
	parser := libconfigParser{tokens: newTokenStream(file, text)}
	root := &Node{Kind: Table, Position: Position{File: file}}

	err := parser.advance()
	for err == nil && parser.ahead.kind != endToken {
		err = parser.setting(root, 0)
	}

	return root, err
}

func (p *libconfigParser) advance() (err *Error) {
	p.ahead, err = p.tokens.next()

	return err
}

func (p *libconfigParser) expected(what string) *Error {
	return errorAt(p.ahead.Position, "expected %s, found %s", what, p.ahead)
}

func (p *libconfigParser) setting(group *Node, depth int) *Error {
	name := p.ahead
	if name.kind != wordToken || !settingName.MatchString(name.text) {
		return p.expected("the name of a setting")
	}

	if err := p.advance(); err != nil {
		return err
	}

	if !p.ahead.is(":=") {
		return p.expected(`"=" or ":" after ` + name.String())
	}

	if err := p.advance(); err != nil {
		return err
	}

	value, err := p.value(name.Position, depth+1)
	if err != nil {
		return err
	}

	if err := group.define(name.text, value); err != nil || !p.ahead.is(";,") {
		return err
	}

	return p.advance()
}

func (p *libconfigParser) value(position Position, depth int) (*Node, *Error) {
	node, err := p.newNode(String, position, depth)

	switch {
	case err != nil:
		return nil, err
	case p.ahead.is("{(["):
		return node, p.aggregate(node, depth)
	case p.ahead.kind == stringToken:
		return node, p.joinedStrings(node)
	case p.ahead.kind == wordToken:
		return node, p.scalar(node)
	}

	return nil, p.expected("a value")
}

// aggregate reads a group, a list or an array.
func (p *libconfigParser) aggregate(node *Node, depth int) *Error {
	opener := p.ahead
	closer := closers[opener.text]

	node.Kind = List
	if opener.is("{") {
		node.Kind = Table
	}

	err := p.advance()
	for err == nil && !p.ahead.is(closer) {
		switch {
		case p.ahead.kind == endToken:
			err = errorAt(opener.Position, "this %s is never closed", opener)
		case p.ahead.is("})]"):
			err = p.expected(Quote(closer) + " to close the " + opener.String() + " at " + opener.Position.String())
		case node.Kind == Table:
			err = p.setting(node, depth)
		default:
			err = p.item(node, closer, depth)
		}
	}

	if err != nil {
		return err
	}

	return p.advance()
}

func (p *libconfigParser) item(list *Node, closer string, depth int) *Error {
	item, err := p.value(p.ahead.Position, depth+1)
	if err != nil {
		return err
	}

	list.Children = append(list.Children, item)

	switch {
	case p.ahead.is(","):
		return p.advance()
	case p.ahead.is("})]"), p.ahead.kind == endToken:
		return nil
	}

	return p.expected(`"," or ` + Quote(closer))
}

func (p *libconfigParser) joinedStrings(node *Node) *Error {
	var joined strings.Builder

	for p.ahead.kind == stringToken {
		joined.WriteString(p.ahead.text)

		if err := p.advance(); err != nil {
			return err
		}
	}

	node.Text = joined.String()
	if !utf8.ValidString(node.Text) {
		return errorAt(node.Position, `the \x escapes of this string are not UTF-8`)
	}

	return checkString(node.Position, node.Text)
}

// scalar reads a boolean or a number.
func (p *libconfigParser) scalar(node *Node) *Error {
	var err error

	switch text := p.ahead.text; {
	case strings.EqualFold(text, "true"), strings.EqualFold(text, "false"):
		node.Kind, node.Bool = Bool, strings.EqualFold(text, "true")
	case decimalInteger.MatchString(text):
		node.Kind = Integer
		node.Integer, err = strconv.ParseInt(strings.TrimRight(text, "L"), 10, 64)
	case basedInteger.MatchString(text):
		node.Kind = Integer
		node.Integer, err = strconv.ParseInt(strings.TrimRight(text, "L"), 0, 64)
	case decimalFloat.MatchString(text):
		node.Kind = Float
		node.Float, err = strconv.ParseFloat(text, 64)
	default:
		return p.expected("a number, true, false or a string in double quotes")
	}

	if err != nil {
		return errorAt(p.ahead.Position, "the number %s is too large", p.ahead)
	}

	return p.advance()
}
