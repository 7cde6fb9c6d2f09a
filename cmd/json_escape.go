package cmd

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"unicode/utf16"
)

// printableJSON passes on whole JSON documents, and makes them safe for a terminal. encoding/json
// escapes only the controls below a space. The others become \u escapes, which mean the same.
type printableJSON struct {
	out io.Writer
}

func (p printableJSON) Write(document []byte) (int, error) {
	if !slices.ContainsFunc(document, func(c byte) bool { return c > '~' }) {
		return p.out.Write(document)
	}

	var safe []byte

	for _, character := range string(document) {
		if character <= '~' || strconv.IsPrint(character) {
			safe = append(safe, string(character)...)
			continue
		}

		for _, unit := range utf16.AppendRune(nil, character) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}

	if _, err := p.out.Write(safe); err != nil {
		return 0, err
	}

	return len(document), nil
}
