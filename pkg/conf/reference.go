package conf

import "slices"

// SectionReference describes one table of the file, for the manual.
type SectionReference struct {
	Header   string // such as "[[env.books]]"
	Meaning  string
	Keys     []KeyReference
	Obsolete []string // MSE 3's keys that are accepted and ignored
}

// KeyReference describes one key, for the manual.
type KeyReference struct {
	Name     string
	Aliases  []string
	Required bool
	Default  string // "" for none
	Allowed  string
	Meaning  string

	// NeedsRestart marks a key of [serve] that a reload cannot change.
	NeedsRestart bool
}

// Reference describes every table and key that a configuration may have.
func Reference() []SectionReference {
	return describeSections("", withDefaults(new(Config)).keys())
}

func describeSections(path string, keys []key) []SectionReference {
	var sections []SectionReference

	for _, key := range keys {
		nested, ok := key.value.(nesting)
		if !ok || key.name == "" {
			continue
		}

		path := join(path, key.name)
		sample := nested.sample()
		described := SectionReference{Header: header(path, nested), Meaning: key.meaning, Keys: describeKeys(sample)}

		if old, ok := sample.(interface{ obsoleteKeys() []string }); ok {
			described.Obsolete = old.obsoleteKeys()
		}

		sections = slices.Concat(sections, []SectionReference{described}, describeSections(path, sample.keys()))
	}

	return sections
}

func header(path string, nested nesting) string {
	switch nested.describe() {
	case listOfTables:
		return "[[" + path + "]]"
	case treeOfCategories:
		return "[" + path + ".NAME]"
	}

	return "[" + path + "]"
}

func describeKeys(sample section) []KeyReference {
	var keys []KeyReference

	for _, key := range sample.keys() {
		setting, ok := key.value.(setting)
		if !ok {
			continue
		}

		initial := key.defaultText
		if node := setting.encode(); initial == "" && node != nil && node.Inline() != "[]" && !key.required {
			initial = node.Inline()
		}

		keys = append(keys, KeyReference{
			Name:         key.name,
			Aliases:      key.aliases,
			Required:     key.required,
			Default:      initial,
			Allowed:      setting.describe(),
			Meaning:      key.meaning,
			NeedsRestart: key.atStartOnly,
		})
	}

	return keys
}
