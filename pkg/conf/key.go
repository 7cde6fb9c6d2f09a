package conf

import (
	"slices"

	"mse/pkg/conf/internal/syntax"
)

// section is a struct that a table of the file fills. Its keys drive decoding,
// defaults, error messages, `config show`, `config convert` and mse.toml(5).
//
// A section may also have these methods:
//
//	check(*checker)                 tests what involves several keys, once the whole file is decoded
//	adapt(*decoder, *syntax.Node)   rewrites its table before it is decoded
//	locate(string, *syntax.Node)    remembers its table; see Source
//	obsoleteKeys() []string         names MSE 3's keys that have no counterpart
type section interface {
	keys() []key
}

// key declares one setting. For example:
//
//	{
//		name:    "timeout",
//		value:   duration(time.Millisecond, unlimited).in(&b.Timeout).or(10 * time.Second),
//		meaning: "How long to wait for the first byte.",
//	}
type key struct {
	name        string
	aliases     []string
	required    bool
	atStartOnly bool // a key of [serve] that a reload cannot change
	value       value
	meaning     string // whole sentences
	defaultText string // describes a default that is not a constant
}

func (k key) hasName(name string) bool {
	return name == k.name || slices.Contains(k.aliases, name)
}

// value ties a key to a struct field. It is either a setting or a nesting of sections.
type value interface {
	field() any // the field's address, by which checks find the key's line
	describe() string
	reset()
	decode(d *decoder, path string, node *syntax.Node)
}

// setting is a value that is written on one line.
type setting interface {
	value
	encode() *syntax.Node // nil while it has no value
}

// codec converts between the file and one Go type.
type codec[T any] struct {
	allowed string // completes "must be ..."
	parse   func(d *decoder, node *syntax.Node) (T, bool)
	format  func(T) *syntax.Node
}

// in ties a codec to a field.
func (c codec[T]) in(field *T) binding[T] {
	return binding[T]{codec: c, target: field}
}

type binding[T any] struct {
	codec[T]
	target  *T
	initial T
}

// or gives the default.
func (b binding[T]) or(initial T) binding[T] {
	b.initial = initial

	return b
}

func (b binding[T]) field() any           { return b.target }
func (b binding[T]) describe() string     { return b.allowed }
func (b binding[T]) reset()               { *b.target = b.initial }
func (b binding[T]) encode() *syntax.Node { return b.format(*b.target) }

func (b binding[T]) decode(d *decoder, path string, node *syntax.Node) {
	parsed, ok := b.parse(d, node)
	if !ok {
		d.refuseValue(b, path, node)

		return
	}

	*b.target = parsed
}

// withDefaults gives every key of a section its default.
func withDefaults[S section](s S) S {
	for _, key := range s.keys() {
		key.value.reset()
	}

	return s
}
