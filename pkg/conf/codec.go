package conf

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"mse/pkg/conf/internal/syntax"
)

// unlimited is the upper end of a range that has no limit. Messages and the manual leave it out.
const unlimited = math.MaxInt64

var idPattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,15}$`)

var (
	// text is any string, the empty one included.
	text = textWhere("a string", func(string) bool { return true })

	// word is a tag or a reference to something by name.
	word = textWhere("a name without spaces", func(name string) bool {
		return name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	})

	identifier = textWhere("1 to 16 letters, digits, - or _, starting with a letter", idPattern.MatchString)

	boolean = codec[bool]{
		allowed: "true or false",
		parse:   func(_ *decoder, node *syntax.Node) (bool, bool) { return node.Bool, node.Kind == syntax.Bool },
		format:  func(value bool) *syntax.Node { return &syntax.Node{Kind: syntax.Bool, Bool: value} },
	}
)

// textWhere is a string that passes a test.
func textWhere(allowed string, valid func(string) bool) codec[string] {
	return textAs(allowed,
		func(text string) (string, bool) { return text, valid(text) },
		func(text string) string { return text })
}

// textAs is a string that is parsed into a T. A T that formats as "" counts as unset.
func textAs[T any](allowed string, parse func(string) (T, bool), toText func(T) string) codec[T] {
	return codec[T]{
		allowed: allowed,
		parse: func(_ *decoder, node *syntax.Node) (T, bool) {
			value, ok := parse(node.Text)

			return value, ok && node.Kind == syntax.String
		},
		format: func(value T) *syntax.Node {
			if formatted := toText(value); formatted != "" {
				return syntax.Text(formatted)
			}

			return nil
		},
	}
}

// oneOf is a word from a fixed set.
func oneOf[T ~string](choices ...T) codec[T] {
	quoted := make([]string, len(choices))
	for i, choice := range choices {
		quoted[i] = strconv.Quote(string(choice))
	}

	return textAs(alternatives(quoted),
		func(text string) (T, bool) { return T(text), slices.Contains(choices, T(text)) },
		func(choice T) string { return string(choice) })
}

func alternatives(words []string) string {
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}

	return strings.Join(words[:last], ", ") + " or " + words[last]
}

// ranged is a number from least to most. If 0 is out of range, a field that is 0 counts as unset.
func ranged[T ~int | ~int64 | ~float64](noun string, least, most T, read func(*syntax.Node) (T, bool), write func(T) *syntax.Node) codec[T] {
	toText := func(value T) string { return strings.Trim(write(value).Inline(), `"`) }

	allowed := noun + " from " + toText(least)
	if float64(most) < unlimited {
		allowed += " to " + toText(most)
	}

	return codec[T]{
		allowed: allowed,
		parse: func(_ *decoder, node *syntax.Node) (T, bool) {
			value, ok := read(node)

			return value, ok && least <= value && value <= most
		},
		format: func(value T) *syntax.Node {
			if value == 0 && least > 0 {
				return nil
			}

			return write(value)
		},
	}
}

func integer(least, most int) codec[int] {
	return ranged("an integer", least, most,
		func(node *syntax.Node) (int, bool) { return int(node.Integer), node.Kind == syntax.Integer },
		func(value int) *syntax.Node { return &syntax.Node{Kind: syntax.Integer, Integer: int64(value)} })
}

func number(least, most float64) codec[float64] {
	return ranged("a number", least, most, numberOf, func(value float64) *syntax.Node {
		if value == math.Trunc(value) {
			return &syntax.Node{Kind: syntax.Integer, Integer: int64(value)}
		}

		return &syntax.Node{Kind: syntax.Float, Float: value}
	})
}

func numberOf(node *syntax.Node) (float64, bool) {
	if node.Kind == syntax.Integer {
		return float64(node.Integer), true
	}

	return node.Float, node.Kind == syntax.Float
}

// size is a string for ParseSize, or an integer of bytes.
func size(least, most int64) codec[int64] {
	read := func(node *syntax.Node) (int64, bool) {
		bytes, err := ParseSize(textOrInteger(node))

		return bytes, err == nil
	}

	return ranged("a size", least, most, read, func(bytes int64) *syntax.Node { return syntax.Text(FormatSize(bytes)) })
}

func textOrInteger(node *syntax.Node) string {
	if node.Kind == syntax.Integer {
		return strconv.FormatInt(node.Integer, 10)
	}

	return node.Text
}

// duration is a string for ParseDuration, or a number of seconds.
func duration(least, most time.Duration) codec[time.Duration] {
	read := func(node *syntax.Node) (time.Duration, bool) {
		written := node.Text
		if seconds, isNumber := numberOf(node); isNumber {
			written = fmt.Sprintf("%.9fs", seconds)
		}

		value, err := ParseDuration(written)

		return value, err == nil
	}

	return ranged("a duration", least, most, read, func(value time.Duration) *syntax.Node { return syntax.Text(FormatDuration(value)) })
}

// optional decodes into a pointer, so that a value set to zero differs from an unset one.
func optional[T any](inner codec[T]) codec[*T] {
	return codec[*T]{
		allowed: inner.allowed,
		parse: func(d *decoder, node *syntax.Node) (*T, bool) {
			value, ok := inner.parse(d, node)

			return &value, ok
		},
		format: func(value *T) *syntax.Node {
			if value == nil {
				return nil
			}

			return inner.formatAlways(*value)
		},
	}
}

// formatAlways formats a value that is known to be set, even if it is empty.
func (c codec[T]) formatAlways(value T) *syntax.Node {
	if node := c.format(value); node != nil {
		return node
	}

	return syntax.Text("")
}

// listOf is a list. A single value is accepted as a list of one.
func listOf[T any](item codec[T]) codec[[]T] {
	return codec[[]T]{
		allowed: item.allowed + ", or a list of such",
		parse: func(d *decoder, node *syntax.Node) ([]T, bool) {
			items := node.Children
			if node.Kind != syntax.List {
				items = []*syntax.Node{node}
			}

			return parseEach(d, item, items)
		},
		format: func(values []T) *syntax.Node {
			list := &syntax.Node{Kind: syntax.List}
			for _, value := range values {
				list.Children = append(list.Children, item.formatAlways(value))
			}

			return list
		},
	}
}

// mapOf is a table whose keys are the user's own, such as the names of headers.
func mapOf[T any](item codec[T]) codec[map[string]T] {
	return codec[map[string]T]{
		allowed: "a table in which each value is " + item.allowed,
		parse: func(d *decoder, node *syntax.Node) (map[string]T, bool) {
			values, ok := parseEach(d, item, node.Children)

			byName := map[string]T{}
			for i, value := range values {
				byName[node.Children[i].Name] = value
			}

			return byName, ok && node.Kind == syntax.Table
		},
		format: func(byName map[string]T) *syntax.Node {
			if len(byName) == 0 {
				return nil
			}

			table := &syntax.Node{Kind: syntax.Table}
			for _, name := range slices.Sorted(maps.Keys(byName)) {
				table.Set(name, item.formatAlways(byName[name]))
			}

			return table
		},
	}
}

func parseEach[T any](d *decoder, item codec[T], nodes []*syntax.Node) ([]T, bool) {
	var values []T

	for _, node := range nodes {
		value, ok := item.parse(d, node)
		if !ok {
			return nil, false
		}

		values = append(values, value)
	}

	return values, true
}
