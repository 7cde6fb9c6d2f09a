package conf

import (
	"fmt"
	"slices"
	"strings"
)

// longestSuggestion limits the names that are compared, as the cost grows with the square of the length.
const longestSuggestion = 64

// didYouMean returns a suffix for a message that suggests the most similar name, or "" if none is similar.
func didYouMean(name string, names []string) string {
	if len(name) > longestSuggestion {
		return ""
	}

	lower := strings.ToLower(name)
	nearest, least := "", max(len(name)/3, 1)+1

	for _, candidate := range names {
		distance := editDistance(lower, strings.ToLower(candidate))
		if len(name) > 2 && (strings.Contains(candidate, lower) || strings.HasPrefix(lower, candidate)) {
			distance = min(distance, max(len(name)/3, 1))
		}

		if distance < least {
			nearest, least = candidate, distance
		}
	}

	if nearest == "" {
		return ""
	}

	return fmt.Sprintf("; did you mean %q?", nearest)
}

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

	if advice := didYouMean(name, siblings); advice != "" {
		return advice
	}

	return "; mse.toml(5) lists the keys"
}

// editDistance counts insertions, deletions, changes and swaps of neighbours.
func editDistance(a, b string) int {
	beforeLast, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}

	for i := range len(a) {
		row[0] = i + 1

		for j := range len(b) {
			change := last[j]
			if a[i] != b[j] {
				change++
			}

			row[j+1] = min(change, last[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], beforeLast[j-1]+1)
			}
		}

		beforeLast, last, row = last, row, beforeLast
	}

	return last[len(b)]
}
