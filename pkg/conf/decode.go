package conf

import (
	"fmt"
	"slices"
	"strings"

	"mse/pkg/conf/internal/syntax"
)

// origin records where in the file a field or a section was set.
type origin struct {
	syntax.Position
	path    string
	stated  bool // the file sets it; if false, Position is the enclosing table's
	refused bool // a problem has been reported, and further ones would only follow from it
}

// origins is keyed by the address of a field or a section.
type origins map[any]origin

// statedOnly drops the keys that the file does not set. They are the majority, and only the checks need them.
func (o origins) statedOnly() origins {
	stated := origins{}

	for field, at := range o {
		if at.stated {
			stated[field] = at
		}
	}

	return stated
}

// decoder fills sections from a parsed file. It continues after a problem, so that all are reported at once.
type decoder struct {
	checker
	folder    string
	libconfig bool
	reason    error // why a codec has just refused a value, if its description does not say
}

func (d *decoder) section(s section, path string, table *syntax.Node) {
	if d.hasSeenEnough() {
		return
	}

	d.origins[s] = origin{Position: table.Position, path: path, stated: true}

	keys := s.keys()
	for _, key := range keys {
		d.origins[key.value.field()] = origin{
			Position: table.Position,
			path:     join(path, key.name),
			refused:  table.Kind != syntax.Table,
		}
	}

	if table.Kind != syntax.Table {
		d.refuse(s, "must be a table, not %s", brief(table))

		return
	}

	if adapter, ok := s.(interface{ adapt(*decoder, *syntax.Node) }); ok {
		adapter.adapt(d, table)
	}

	if located, ok := s.(interface{ locate(string, *syntax.Node) }); ok {
		located.locate(path, table)
	}

	for _, node := range table.Children {
		d.entry(s, keys, path, node)

		if d.hasSeenEnough() {
			return
		}
	}

	for _, key := range keys {
		if key.required && !d.isSet(key.value.field()) {
			d.refuse(key.value.field(), "is required: %s", key.value.describe())
		}
	}
}

func (d *decoder) entry(s section, keys []key, tablePath string, node *syntax.Node) {
	path := join(tablePath, syntax.Key(node.Name))

	index := slices.IndexFunc(keys, func(k key) bool { return k.hasName(node.Name) })
	if index < 0 {
		d.unknownKey(s, keys, path, node)

		return
	}

	value := keys[index].value
	if earlier := d.origins[value.field()]; earlier.stated {
		d.problem(node.Position, path, "means the same as %s at %s; keep one", earlier.path, earlier.Position)

		return
	}

	d.origins[value.field()] = origin{Position: node.Position, path: path, stated: true}
	value.decode(d, path, node)
}

func (d *decoder) unknownKey(s section, keys []key, path string, node *syntax.Node) {
	if old, ok := s.(interface{ obsoleteKeys() []string }); ok && slices.Contains(old.obsoleteKeys(), node.Name) {
		if d.libconfig {
			d.warning(node.Position, path, "this MSE 3 key has no counterpart and is ignored")
		} else {
			d.problem(node.Position, path, "this MSE 3 key has no counterpart; remove it")
		}

		return
	}

	var names []string
	for _, key := range keys {
		names = append(names, key.name)
	}

	d.problem(node.Position, path, "unknown key%s", adviceOnKey(node.Name, names))
}

func (d *decoder) refuseValue(v value, path string, node *syntax.Node) {
	if reason := d.reason; reason != nil {
		d.reason = nil
		d.refuse(v.field(), "%s: %v", brief(node), reason)

		return
	}

	if v.describe() == listOfTables && node.Kind == syntax.Table && !d.libconfig {
		d.refuse(v.field(), "must be a list of tables: write [[%s]], with two brackets", withoutLabels(path))

		return
	}

	d.refuse(v.field(), "must be %s, not %s", v.describe(), brief(node))
}

// brief formats a value for a message, and shortens a long one.
func brief(node *syntax.Node) string {
	const longest = 80

	formatted := node.Inline()
	if len(formatted) > longest {
		return fmt.Sprintf("%.*s...", longest, formatted)
	}

	return formatted
}

func join(path, name string) string {
	if path == "" {
		return name
	}

	return path + "." + name
}

// withoutLabels turns "env.books[book1].stores" into "env.books.stores".
func withoutLabels(path string) string {
	parts := strings.Split(path, ".")
	for i, part := range parts {
		parts[i], _, _ = strings.Cut(part, "[")
	}

	return strings.Join(parts, ".")
}
