package syntax

import (
	"fmt"
	"regexp"
)

// Document is a configuration file that has been parsed.
type Document struct {
	Root      *Node
	Libconfig bool // the text is valid libconfig; a few texts are valid TOML as well
}

// Read parses a file in either syntax. Syntax errors are of type *Error.
func Read(path string) (Document, error) {
	data, err := readFile(path)
	if err != nil {
		return Document{}, fmt.Errorf("%s: %w", path, cause(err))
	}

	return Parse(path, data)
}

// Parse is like Read for content that is already in memory.
func Parse(path string, data []byte) (Document, error) {
	text, err := decodeText(path, data)
	if err != nil {
		return Document{}, err
	}

	asTOML, tomlError := parseTOML(path, text)
	asLibconfig, libconfigError := parseLibconfig(path, text)

	switch {
	case tomlError == nil:
		return Document{Root: asTOML, Libconfig: libconfigError == nil}, nil
	case libconfigError == nil:
		return Document{Root: asLibconfig, Libconfig: true}, nil
	case meantAsLibconfig(text):
		return Document{}, libconfigError
	}

	return Document{}, tomlError
}

var (
	tomlHeader     = regexp.MustCompile(`(?m)^[ \t]*\[\[?[ \t]*[A-Za-z]`)
	libconfigStart = regexp.MustCompile(`^(\s|#.*\n)*(//|/\*|@include|[\w*-]+\s*(:|=?\s*[{(]))`)
)

// meantAsLibconfig guesses the intended syntax of a text that is valid in neither, to choose which
// parser's error to report.
func meantAsLibconfig(text string) bool {
	return libconfigStart.MatchString(text) && !tomlHeader.MatchString(text)
}
