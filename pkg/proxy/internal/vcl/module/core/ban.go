package core

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

var banOperators = []string{"==", "!=", "~", "!~"}

func bindBan(call *lang.Call) lang.Expr {
	ban := BindBan(call)

	// Varnish only logs a ban that it refuses, and the program goes on to acknowledge it.
	return lang.Expr{Do: func(t *task.Task) { t.Fail(ban(t)) }}
}

// BindBan compiles the ban in the argument named expression.
func BindBan(call *lang.Call) func(*task.Task) error {
	expression := call.Text("expression")

	return func(t *task.Task) error {
		translated, err := translateBan(expression(t))
		if err == nil && t.MayInvalidate() {
			t.WillWait()
			err = call.Invalidator.Ban(translated)
		}

		if err != nil {
			return fmt.Errorf("the ban is refused: %w", err)
		}

		return nil
	}
}

// translateBan turns a ban of Varnish into one of package ban. Each operand is quoted, so
// that a client's text in it cannot be read as anything else.
func translateBan(text string) (string, error) {
	words, err := splitBan(text)
	if err != nil {
		return "", err
	}

	var comparisons []string

	for {
		switch {
		case len(words) < 3:
			return "", errors.New("a comparison is a field, an operator and a value, with spaces between them")
		case !slices.Contains(banOperators, words[1]):
			return "", fmt.Errorf("%.40q is not one of the operators %s", words[1], strings.Join(banOperators, " "))
		}

		field, err := banField(words[0])
		if err != nil {
			return "", err
		}

		// In Varnish a missing header matches no pattern, not even ".*".
		if strings.HasSuffix(words[1], "~") {
			field = strings.Replace(field, "obj.http.", "obj.sent.", 1)
		}

		comparisons = append(comparisons, field+" "+words[1]+" "+strconv.Quote(words[2]))

		if words = words[3:]; len(words) == 0 {
			return strings.Join(comparisons, " && "), nil
		}

		if words[0] != "&&" {
			return "", fmt.Errorf("expected && between two comparisons, but found %.40q", words[0])
		}

		words = words[1:]
	}
}

func banField(field string) (string, error) {
	name, isHeader := strings.CutPrefix(field, "obj.http.")

	switch {
	case field == "req.url":
		return "obj.target", nil
	case strings.EqualFold(field, "req.http.host"):
		return "obj.host", nil
	case field == "obj.status", isHeader && name != "" && !strings.ContainsFunc(name, isOutsideName):
		return field, nil
	default:
		return "", fmt.Errorf("%.80q cannot be tested; a ban can test req.url, req.http.host, obj.status and obj.http.NAME", field)
	}
}

func isOutsideName(c rune) bool {
	return !('a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_')
}

// splitBan splits at white space outside of quotes.
func splitBan(text string) (words []string, err error) {
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimSpace(text) {
		if text[0] == '"' {
			word, rest, closed := strings.Cut(text[1:], `"`)
			if !closed {
				return nil, errors.New("a quote is not closed")
			}

			words, text = append(words, word), rest

			continue
		}

		end := strings.IndexAny(text+" ", " \t\n")
		word := text[:end]

		// Programs in wide use forget the space before &&.
		if next := strings.TrimSpace(text[end:]); strings.HasPrefix(next, "req.") || strings.HasPrefix(next, "obj.") {
			if bare, glued := strings.CutSuffix(word, "&&"); glued && bare != "" {
				word = bare
			}
		}

		words, text = append(words, word), text[len(word):]
	}

	return words, nil
}
