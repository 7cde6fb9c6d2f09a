package cmd

import (
	"bytes"
	"encoding/json"
	"io"
	"strconv"
	"strings"
)

// jsonOutput is standard output under --json. It knows what the command has printed, so that a failure can
// be told in JSON without a second document.
type jsonOutput struct {
	io.Writer
	begun bool   // something has been written
	list  bool   // that was JSON Lines, which a failure may end with a line of its own
	held  []byte // a document that waits for the command's outcome
}

func (o *jsonOutput) Write(text []byte) (int, error) {
	if err := o.release(); err != nil {
		return 0, err
	}

	o.begun = o.begun || len(text) > 0

	return o.Writer.Write(text)
}

// release prints the document that is held, if there is one.
func (o *jsonOutput) release() error {
	document := o.held
	if document == nil {
		return nil
	}

	o.held, o.begun = nil, true
	_, err := o.Writer.Write(document)

	return err
}

// failure is how --json tells that a command has failed.
type failure struct {
	OK       bool   `json:"ok"`
	Error    string `json:"error"`
	ExitCode int    `json:"exit_code"`
}

// fail adds a failure to the output: as fields of the command's document, as the last line of its list, or as
// all that it prints. Anything else that has begun, such as a body, is left alone.
func (o *jsonOutput) fail(message string, code int) error {
	var encoded bytes.Buffer

	_ = newJSONEncoder(&encoded).Encode(failure{Error: message, ExitCode: code}) // a string and a number always encode

	if fields, isObject := bytes.CutSuffix(o.held, []byte("\n}\n")); isObject {
		var merged bytes.Buffer

		if json.Indent(&merged, append(append(fields, ','), encoded.Bytes()[len("{"):]...), "", jsonIndent) == nil {
			o.held = merged.Bytes()
		}
	}

	if o.held != nil || o.begun && !o.list {
		return o.release()
	}

	_, err := o.Write(encoded.Bytes())

	return err
}

// asksForJSON looks for --json in a command line that could not be parsed as far as that flag.
func asksForJSON(command string, args []string) (asks bool) {
	for _, arg := range args {
		switch name, value, hasValue := strings.Cut(arg, "="); {
		case arg == "--":
			return asks
		case name == "--json" && hasValue:
			asks, _ = strconv.ParseBool(value)
		case name == "--json", command == "stat" && arg == "-j":
			asks = true
		}
	}

	return asks
}
