// Package syntax parses TOML and libconfig text into one kind of tree, in which each value has its
// file and line. It also writes such a tree as TOML. It reads the files that it is given and their
// includes, and knows nothing of mse's settings.
package syntax

import (
	"fmt"
	"strconv"
)

// Limits on a configuration, with everything that it includes.
const (
	MaxBytes        = 1 << 20
	MaxValues       = 50_000
	MaxNesting      = 32
	MaxIncludes     = 256
	MaxIncludeDepth = 10
)

// Position is a line of a file. Line 0 stands for the file as a whole.
type Position struct {
	File string
	Line int
}

func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}

	return p.File + ":" + strconv.Itoa(p.Line)
}

// Error is a syntax error.
type Error struct {
	Position
	Message string
}

func (e *Error) Error() string {
	return e.Position.String() + ": " + e.Message
}

func errorAt(position Position, format string, args ...any) *Error {
	return &Error{Position: position, Message: fmt.Sprintf(format, args...)}
}

// Kind is the type of a value.
type Kind int

// The kinds of value.
const (
	String Kind = iota
	Integer
	Float
	Bool
	List
	Table
)

// Node is a value. Its Kind says which of the last fields holds it.
type Node struct {
	Position
	Name string // its key, in a table
	Kind Kind

	Text     string
	Integer  int64
	Float    float64
	Bool     bool
	Children []*Node // of a list or a table, in the order of the file

	byName map[string]*Node
}

// Text makes a string value.
func Text(text string) *Node {
	return &Node{Kind: String, Text: text}
}

// Child returns a table's value of that name, or nil.
func (n *Node) Child(name string) *Node {
	return n.byName[name]
}

// Set adds a value to a table that has none of that name.
func (n *Node) Set(name string, child *Node) {
	if n.byName == nil {
		n.byName = map[string]*Node{}
	}

	child.Name = name
	n.byName[name] = child
	n.Children = append(n.Children, child)
}

// define is like Set for a name from a file: a duplicate is an error.
func (n *Node) define(name string, child *Node) *Error {
	if first := n.Child(name); first != nil {
		return errorAt(child.Position, "%s is set twice; it is also at %s", Key(name), first.Position)
	}

	n.Set(name, child)

	return nil
}

// budget limits the size and the depth of the tree that a parser builds.
type budget struct {
	values int
}

func (b *budget) newNode(kind Kind, position Position, depth int) (*Node, *Error) {
	b.values++

	switch {
	case b.values > MaxValues:
		return nil, errorAt(position, "too many values: the limit is %d", MaxValues)
	case depth > MaxNesting:
		return nil, errorAt(position, "nested too deeply: the limit is %d levels", MaxNesting)
	}

	return &Node{Kind: kind, Position: position}, nil
}
