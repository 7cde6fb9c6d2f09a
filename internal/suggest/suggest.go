// Package suggest finds the name that a mistyped one was meant to be.
package suggest

import (
	"fmt"
	"strings"
)

// longestSuggestion limits the names that are compared, as the cost grows with the square of the length.
const longestSuggestion = 64

// DidYouMean returns a suffix for a message that suggests the most similar name, or "" if none is similar.
func DidYouMean(name string, names []string) string {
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
