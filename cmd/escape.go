package cmd

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// printable makes other people's text safe for a terminal: control characters,
// direction overrides and bytes that are not UTF-8 are spelled as Go escapes.
func printable(text string) string {
	var safe strings.Builder

	for len(text) > 0 {
		character, length := utf8.DecodeRuneInString(text)

		switch {
		case character == utf8.RuneError && length == 1:
			fmt.Fprintf(&safe, `\x%02x`, text[0])
		case strconv.IsPrint(character):
			safe.WriteRune(character)
		default:
			safe.WriteString(strings.Trim(strconv.QuoteRune(character), "'"))
		}

		text = text[length:]
	}

	return safe.String()
}

var (
	formulaStart = regexp.MustCompile(`^ *[=+@-]`)
	plainNumber  = regexp.MustCompile(`^-[0-9]+(\.[0-9]+)?$`)
	plainWord    = regexp.MustCompile(`^[\w./:=@%+,-]+$`)
)

// csvCell is printable, and keeps a spreadsheet from taking the text for a formula.
func csvCell(text string) string {
	text = printable(text)
	if formulaStart.MatchString(text) && !plainNumber.MatchString(text) {
		return "'" + text
	}

	return text
}

// shellWord quotes text, where it must, for a command that the operator can paste.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}

	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
