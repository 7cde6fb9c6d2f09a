package cmd

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// printable makes untrusted text safe for a terminal: control characters, direction overrides and
// bytes that are not UTF-8 become Go escapes.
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

// csvCell escapes text as printable does, and also keeps a spreadsheet from reading it as a formula.
func csvCell(text string) string {
	text = printable(text)
	if formulaStart.MatchString(text) && !plainNumber.MatchString(text) {
		return "'" + text
	}

	return text
}

// shellWord quotes text for the shell if necessary, so that the operator can paste a suggested command.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}

	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
