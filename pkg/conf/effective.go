package conf

import (
	"encoding/json"

	"mse/pkg/conf/internal/syntax"
)

// Setting is the effective value of one key.
type Setting struct {
	Key    string          `json:"key"` // such as "env.books[book1].size"
	Value  json.RawMessage `json:"value"`
	Text   string          `json:"-"`      // the value as TOML
	Origin string          `json:"origin"` // "file:line", or DefaultOrigin
}

// DefaultOrigin is the origin of a setting that the file does not set.
const DefaultOrigin = "default"

// Settings lists every key that has a value, in the order of the manual.
func (c *Config) Settings() []Setting {
	return c.settingsOf(c, "")
}

func (c *Config) settingsOf(s section, path string) []Setting {
	var settings []Setting

	for _, key := range s.keys() {
		switch value := key.value.(type) {
		case nesting:
			for _, member := range value.members() {
				memberPath := join(path, key.name)
				if at, stated := c.origins[member]; stated {
					memberPath = at.path
				}

				settings = append(settings, c.settingsOf(member, memberPath)...)
			}
		case setting:
			node := value.encode()
			if node == nil {
				continue
			}

			origin := DefaultOrigin
			if at := c.origins[value.field()]; at.stated {
				origin = at.String()
			}

			settings = append(settings, Setting{Key: join(path, key.name), Value: node.JSON(), Text: node.Inline(), Origin: origin})
		}
	}

	return settings
}

// TOML returns the keys that the file sets, as TOML and under their current names. The result
// means the same wherever it is saved: paths are absolute, and storage_statelog_path is always
// written out, because the statelog records the invalidations that devices have missed.
func (c *Config) TOML() string {
	return c.tableOf(c).TOML()
}

func (c *Config) tableOf(s section) *syntax.Node {
	table := &syntax.Node{Kind: syntax.Table}

	for _, key := range s.keys() {
		stated := c.origins[key.value.field()].stated

		switch value := key.value.(type) {
		case categoryTree:
			c.addCategories(table, key.name, *value.target)
		case nesting:
			if node := c.nestedTables(value); node != nil && (stated || len(node.Children) > 0) {
				table.Set(key.name, node)
			}
		case setting:
			if node := value.encode(); node != nil && (stated || value.field() == &c.Env.StatelogPath) {
				table.Set(key.name, node)
			}
		}
	}

	return table
}

func (c *Config) nestedTables(value nesting) *syntax.Node {
	list := &syntax.Node{Kind: syntax.List}
	for _, member := range value.members() {
		list.Children = append(list.Children, c.tableOf(member))
	}

	switch {
	case len(list.Children) == 0:
		return nil
	case value.describe() == listOfTables:
		return list
	}

	return list.Children[0]
}

// addCategories adds categories to a table under the given key. With no key, they go beside their
// parent's settings; a setting with the same name as a child then takes its "*name*" alias.
func (c *Config) addCategories(table *syntax.Node, name string, categories []Category) {
	if name != "" && len(categories) > 0 {
		tree := &syntax.Node{Kind: syntax.Table}
		table.Set(name, tree)
		table = tree
	}

	for i := range categories {
		if property := table.Child(categories[i].Name); property != nil {
			property.Name = "*" + property.Name + "*"
		}

		table.Set(categories[i].Name, c.tableOf(&categories[i]))
	}
}
