package conf

import (
	"slices"

	"mse/internal/suggest"
)

// adviceOnKey returns a suffix for the message about an unknown key: the table that it belongs in,
// or a similar key.
func adviceOnKey(name string, siblings []string) string {
	var tables []string

	for _, section := range Reference() {
		if slices.ContainsFunc(section.Keys, func(key KeyReference) bool { return key.Name == name }) {
			tables = append(tables, section.Header)
		}
	}

	if len(tables) > 0 {
		return " here; it belongs in " + alternatives(tables)
	}

	if advice := suggest.DidYouMean(name, siblings); advice != "" {
		return advice
	}

	return "; mse.toml(5) lists the keys"
}
