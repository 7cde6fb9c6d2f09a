package conf

import (
	"strconv"

	"mse/pkg/conf/internal/syntax"
)

// nesting is a value that holds sections.
type nesting interface {
	value
	members() []section
	sample() section // a member with default settings, for the manual
}

// sectionPointer lets generic code make a T and use it as a section.
type sectionPointer[T any] interface {
	*T
	section
}

// table is a section that is always there, with its defaults if the file omits it.
func table[T any, P sectionPointer[T]](field *T) value {
	return tableValue[T, P]{field}
}

type tableValue[T any, P sectionPointer[T]] struct{ target *T }

func (v tableValue[T, P]) field() any         { return v.target }
func (v tableValue[T, P]) describe() string   { return "a table" }
func (v tableValue[T, P]) reset()             { withDefaults(P(v.target)) }
func (v tableValue[T, P]) members() []section { return []section{P(v.target)} }
func (v tableValue[T, P]) sample() section    { return withDefaults(P(new(T))) }

func (v tableValue[T, P]) decode(d *decoder, path string, node *syntax.Node) {
	d.section(P(v.target), path, node)
}

// optionalTable is a section that is nil if the file omits it.
func optionalTable[T any, P sectionPointer[T]](field **T) value {
	return optionalTableValue[T, P]{field}
}

type optionalTableValue[T any, P sectionPointer[T]] struct{ target **T }

func (v optionalTableValue[T, P]) field() any       { return v.target }
func (v optionalTableValue[T, P]) describe() string { return "a table" }
func (v optionalTableValue[T, P]) reset()           { *v.target = nil }
func (v optionalTableValue[T, P]) sample() section  { return withDefaults(P(new(T))) }

func (v optionalTableValue[T, P]) members() []section {
	if *v.target == nil {
		return nil
	}

	return []section{P(*v.target)}
}

func (v optionalTableValue[T, P]) decode(d *decoder, path string, node *syntax.Node) {
	*v.target = withDefaults(P(new(T)))
	d.section(P(*v.target), path, node)
}

const listOfTables = "a list of tables"

// tables is a list of sections, such as [[backends]].
func tables[T any, P sectionPointer[T]](field *[]T) value {
	return tablesValue[T, P]{field}
}

type tablesValue[T any, P sectionPointer[T]] struct{ target *[]T }

func (v tablesValue[T, P]) field() any       { return v.target }
func (v tablesValue[T, P]) describe() string { return listOfTables }
func (v tablesValue[T, P]) reset()           { *v.target = nil }
func (v tablesValue[T, P]) sample() section  { return withDefaults(P(new(T))) }

func (v tablesValue[T, P]) members() []section {
	sections := make([]section, len(*v.target))
	for i := range sections {
		sections[i] = P(&(*v.target)[i])
	}

	return sections
}

func (v tablesValue[T, P]) decode(d *decoder, path string, node *syntax.Node) {
	if node.Kind != syntax.List {
		d.refuseValue(v, path, node)

		return
	}

	if len(node.Children) == 0 {
		return
	}

	// Origins are keyed by the addresses of fields, so allocate the list once and never grow it.
	*v.target = make([]T, len(node.Children))

	for i, member := range v.members() {
		item := node.Children[i]
		d.section(withDefaults(member), path+"["+itemLabel(item, i)+"]", item)
	}
}

// itemLabel names a table in a list by its id, or else by its position, counted from 1.
func itemLabel(item *syntax.Node, index int) string {
	if id := item.Child("id"); id != nil && idPattern.MatchString(id.Text) {
		return id.Text
	}

	return strconv.Itoa(index + 1)
}

// walk visits a section and all sections within it, outermost first.
func walk(s section, visit func(section)) {
	visit(s)

	for _, key := range s.keys() {
		if nested, ok := key.value.(nesting); ok {
			for _, member := range nested.members() {
				walk(member, visit)
			}
		}
	}
}
