package syntax

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// tomlReader builds a tree from go-toml's expressions, because its decoder
// keeps neither the order of keys nor their lines.
type tomlReader struct {
	budget
	parser   unstable.Parser
	file     string
	newlines []int // the offset of each newline in the text
}

// openTable is a table that keys are being added to, with its nesting depth.
type openTable struct {
	table *Node
	depth int
}

func parseTOML(file, text string) (*Node, *Error) {
	data := []byte(text)
	reader := tomlReader{file: file}

	for offset, character := range data {
		if character == '\n' {
			reader.newlines = append(reader.newlines, offset)
		}
	}

	reader.parser.Reset(data)

	root, err := reader.document()
	if err != nil {
		return nil, err
	}

	// The text is within the limits, so it is safe to let go-toml's decoder validate it.
	if err := toml.Unmarshal(data, new(map[string]any)); err != nil {
		return nil, describeTOMLError(file, text, err)
	}

	return root, nil
}

func describeTOMLError(file, text string, err error) *Error {
	position := Position{File: file}
	if located, ok := errors.AsType[*toml.DecodeError](err); ok {
		position.Line, _ = located.Position()

		if cause := lookalikeIn(text, position.Line); cause != "" {
			return errorAt(position, "not valid TOML: the line has %s", cause)
		}
	}

	return errorAt(position, "not valid TOML: %s", strings.TrimPrefix(err.Error(), "toml: "))
}

func (r *tomlReader) document() (*Node, *Error) {
	root := openTable{table: &Node{Kind: Table, Position: Position{File: r.file}}}
	current := root

	for r.parser.NextExpression() {
		var err *Error

		if expression := r.parser.Expression(); expression.Kind == unstable.KeyValue {
			err = r.assignment(current, expression)
		} else {
			current, err = r.header(root, expression)
		}

		if err != nil {
			return nil, err
		}
	}

	return root.table, nil
}

// header opens the table of a [header] or a [[header]].
func (r *tomlReader) header(root openTable, expression *unstable.Node) (openTable, *Error) {
	parent, name, position, err := r.dottedKey(root, expression)
	if err != nil {
		return openTable{}, err
	}

	if expression.Kind == unstable.Table {
		return r.enter(parent, name, position)
	}

	list := parent.table.Child(name)
	if list == nil || list.Kind != List {
		list = &Node{Kind: List, Position: position}
		if err := parent.table.define(name, list); err != nil {
			return openTable{}, err
		}
	}

	table, err := r.newNode(Table, position, parent.depth+2)
	list.Children = append(list.Children, table)

	return openTable{table, parent.depth + 2}, err
}

// dottedKey follows all parts of a key but the last, which it returns.
func (r *tomlReader) dottedKey(from openTable, expression *unstable.Node) (parent openTable, name string, position Position, err *Error) {
	parent = from

	for parts := expression.Key(); parts.Next() && err == nil; {
		name = string(parts.Node().Data)
		position = r.position(parts.Node().Raw)

		if !parts.IsLast() {
			parent, err = r.enter(parent, name, position)
		}
	}

	return parent, name, position, err
}

// enter opens a table, and creates it if it is new. For a list of tables it opens the last one.
func (r *tomlReader) enter(parent openTable, name string, position Position) (openTable, *Error) {
	child := parent.table.Child(name)
	depth := parent.depth + 1

	if child != nil && child.Kind == List && len(child.Children) > 0 {
		child = child.Children[len(child.Children)-1]
		depth++
	}

	if child != nil && child.Kind == Table {
		return openTable{child, depth}, nil
	}

	child, err := r.newNode(Table, position, depth)
	if err != nil {
		return openTable{}, err
	}

	return openTable{child, depth}, parent.table.define(name, child)
}

func (r *tomlReader) assignment(in openTable, expression *unstable.Node) *Error {
	parent, name, position, err := r.dottedKey(in, expression)
	if err != nil {
		return err
	}

	value, err := r.value(expression.Value(), position, parent.depth+1)
	if err != nil {
		return err
	}

	return parent.table.define(name, value)
}

// value converts one value. It ignores malformed numbers, which go-toml's decoder reports later.
func (r *tomlReader) value(source *unstable.Node, position Position, depth int) (*Node, *Error) {
	node, err := r.newNode(String, position, depth)
	if err != nil {
		return nil, err
	}

	switch text := string(source.Data); source.Kind {
	case unstable.Bool:
		node.Kind, node.Bool = Bool, text == "true"
	case unstable.Integer:
		node.Kind = Integer
		node.Integer, _ = strconv.ParseInt(text, 0, 64)
	case unstable.Float:
		node.Kind = Float
		node.Float = tomlFloat(text)
	case unstable.Array:
		node.Kind = List
		err = r.items(node, source, depth)
	case unstable.InlineTable:
		node.Kind = Table
		for entries := source.Children(); err == nil && entries.Next(); {
			err = r.assignment(openTable{node, depth}, entries.Node())
		}
	default:
		node.Text = text
		err = checkString(position, text)
	}

	return node, err
}

func (r *tomlReader) items(list *Node, source *unstable.Node, depth int) *Error {
	for items := source.Children(); items.Next(); {
		position := list.Position
		if raw := items.Node().Raw; raw.Length > 0 {
			position = r.position(raw)
		}

		item, err := r.value(items.Node(), position, depth+1)
		if err != nil {
			return err
		}

		list.Children = append(list.Children, item)
	}

	return nil
}

func (r *tomlReader) position(raw unstable.Range) Position {
	linesBefore, _ := slices.BinarySearch(r.newlines, int(raw.Offset))

	return Position{File: r.file, Line: linesBefore + 1}
}

func tomlFloat(text string) float64 {
	if strings.HasSuffix(text, "nan") {
		text = "nan" // strconv takes no sign here
	}

	number, _ := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)

	return number
}
