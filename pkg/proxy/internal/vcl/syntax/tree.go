package syntax

// File is a program with all its includes. Each list is in the order of the source.
type File struct {
	Start    Position
	Imports  []Import
	Backends []Definition
	Probes   []Definition
	ACLs     []ACL
	Subs     []Sub
}

// Import is: import Module [as Alias];
type Import struct {
	Module, Alias Name
}

// Definition is a backend or a probe.
type Definition struct {
	Name       Name
	None       bool // backend NAME none;
	Attributes []Attribute
}

// Attribute is one line of a Definition: .Name = Values; or .Name = { Nested }
type Attribute struct {
	Name   Name
	Values []Expr // several only for the lines of a probe's request
	Nested *Definition
}

// ACL is a list of networks.
type ACL struct {
	Name    Name
	Flags   []Name // each with its sign, as in "+log"
	Entries []ACLEntry
}

// ACLEntry is: [!] [(] "Address" [/ Mask] [)] ;
type ACLEntry struct {
	Position
	Address  string // with its mask, if it has one
	Negated  bool
	Optional bool // it is left out if its name does not resolve
}

// Sub is one definition of a subroutine.
type Sub struct {
	Name Name
	Body []Statement
}

// Node is any part of the tree.
type Node interface {
	At() Position
}

// Statement is one of the types below, or a *Call.
type Statement interface {
	Node
	statement()
}

// The statements.
type (
	// Block is: { Body }
	Block struct {
		Position
		Body []Statement
	}

	// If is an if with all its else-ifs.
	If struct {
		Position
		Branches []Branch
		Else     []Statement
	}

	// Set is: set Target Operator Value;
	Set struct {
		Position
		Target   Name
		Operator string
		Value    Expr
	}

	// Unset is: unset Target;
	Unset struct {
		Position
		Target Name
	}

	// CallSub is: call Sub;
	CallSub struct {
		Position
		Sub Name
	}

	// Return is: return (Action(Arguments)); A plain return has no Action.
	Return struct {
		Position
		Action *Call
	}

	// New is: new Object = Constructor;
	New struct {
		Position
		Object      Name
		Constructor *Call
	}
)

// Branch is a condition with its statements.
type Branch struct {
	Condition Expr
	Body      []Statement
}

// Expr is one of the types below.
type Expr interface {
	Node
	expr()
}

// The expressions.
type (
	// Name is a dotted name.
	Name struct {
		Position
		Text string
	}

	// String is a string in any kind of quotes.
	String struct {
		Position
		Value string
	}

	// Blob is :base64:
	Blob struct {
		Position
		Value string
	}

	// Number is a number, with the unit that makes it a duration or a size.
	Number struct {
		Position
		Digits string
		Unit   string
	}

	// Unary is ! or - with its operand.
	Unary struct {
		Position
		Operator string
		Operand  Expr
	}

	// Binary is an operator with its operands. Its position is the operator's.
	Binary struct {
		Position
		Operator    string
		Left, Right Expr
	}

	// Call is: Name(Arguments), or Receiver.Name(Arguments) after an expression that is not a name.
	Call struct {
		Name
		Receiver  Expr
		Arguments []Argument
	}
)

// Argument is: [Name =] Value
type Argument struct {
	Name  Name
	Value Expr
}

func (*Block) statement()   {}
func (*If) statement()      {}
func (*Set) statement()     {}
func (*Unset) statement()   {}
func (*CallSub) statement() {}
func (*Return) statement()  {}
func (*New) statement()     {}
func (*Call) statement()    {}

func (Name) expr()    {}
func (*String) expr() {}
func (*Blob) expr()   {}
func (*Number) expr() {}
func (*Unary) expr()  {}
func (*Binary) expr() {}
func (*Call) expr()   {}
