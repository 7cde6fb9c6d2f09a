package syntax

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// Key formats a name as a TOML key.
func Key(name string) string {
	if bareKey.MatchString(name) {
		return name
	}

	return Quote(name)
}

// Quote formats a string as TOML, on one line and without control characters.
func Quote(text string) string {
	plain := !strings.ContainsFunc(text, func(r rune) bool { return r == '\'' || !unicode.IsPrint(r) })
	if plain && strings.ContainsAny(text, `"\`) {
		return "'" + text + "'"
	}

	var quoted strings.Builder

	for _, character := range text {
		switch {
		case character == '"' || character == '\\':
			quoted.WriteString(`\` + string(character))
		case character == '\n':
			quoted.WriteString(`\n`)
		case unicode.IsPrint(character):
			quoted.WriteRune(character)
		case character <= math.MaxUint16:
			fmt.Fprintf(&quoted, `\u%04X`, character)
		default:
			fmt.Fprintf(&quoted, `\U%08X`, character)
		}
	}

	return `"` + quoted.String() + `"`
}

// Inline formats a value as TOML on one line.
func (n *Node) Inline() string {
	var parts []string

	switch n.Kind {
	case String:
		return Quote(n.Text)
	case Integer:
		return strconv.FormatInt(n.Integer, 10)
	case Float:
		return formatFloat(n.Float)
	case Bool:
		return strconv.FormatBool(n.Bool)
	case List:
		for _, child := range n.Children {
			parts = append(parts, child.Inline())
		}

		return "[" + strings.Join(parts, ", ") + "]"
	}

	for _, child := range n.Children {
		parts = append(parts, " "+Key(child.Name)+" = "+child.Inline())
	}

	return "{" + strings.Join(parts, ",") + " }"
}

func formatFloat(number float64) string {
	text := strings.ToLower(strconv.FormatFloat(number, 'g', -1, 64))
	if !strings.ContainsAny(text, ".en") {
		text += ".0"
	}

	return text
}

// TOML formats a table as a document.
func (n *Node) TOML() string {
	var document strings.Builder

	n.writeTable(&document, "")

	return strings.TrimPrefix(document.String(), "\n")
}

func (n *Node) writeTable(document *strings.Builder, prefix string) {
	for _, child := range n.Children {
		if !child.takesHeader() {
			fmt.Fprintf(document, "%s = %s\n", Key(child.Name), child.Inline())
		}
	}

	for _, child := range n.Children {
		switch path := prefix + Key(child.Name); {
		case child.Kind == Table:
			if len(child.Children) == 0 || slices.ContainsFunc(child.Children, (*Node).takesLine) {
				fmt.Fprintf(document, "\n[%s]\n", path)
			}

			child.writeTable(document, path+".")
		case child.takesHeader():
			for _, item := range child.Children {
				fmt.Fprintf(document, "\n[[%s]]\n", path)
				item.writeTable(document, path+".")
			}
		}
	}
}

// takesHeader reports whether n is written under a [header]: it is a table, or a list of only tables.
func (n *Node) takesHeader() bool {
	if n.Kind != List {
		return n.Kind == Table
	}

	return len(n.Children) > 0 && !slices.ContainsFunc(n.Children, func(item *Node) bool { return item.Kind != Table })
}

func (n *Node) takesLine() bool {
	return !n.takesHeader()
}

// JSON formats a value as JSON. Its numbers must be finite.
func (n *Node) JSON() []byte {
	var parts [][]byte

	switch n.Kind {
	case String:
		quoted, _ := json.Marshal(n.Text)

		return quoted
	case List:
		for _, child := range n.Children {
			parts = append(parts, child.JSON())
		}

		return fmt.Appendf(nil, "[%s]", bytes.Join(parts, []byte(",")))
	case Table:
		for _, child := range n.Children {
			parts = append(parts, fmt.Appendf(nil, "%s:%s", Text(child.Name).JSON(), child.JSON()))
		}

		return fmt.Appendf(nil, "{%s}", bytes.Join(parts, []byte(",")))
	}

	return []byte(n.Inline())
}
