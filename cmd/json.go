package cmd

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
)

const jsonIndent = "  "

// printJSON prints the command's one document. It appears when the command ends, so that a failure can be added to it.
func (app *application) printJSON(document any) error {
	var encoded bytes.Buffer

	encoder := newJSONEncoder(&encoded)
	encoder.SetIndent("", jsonIndent)

	if err := errors.Join(app.output.release(), encoder.Encode(document)); err != nil {
		return err
	}

	app.output.held = encoded.Bytes()

	return nil
}

func newJSONEncoder(out io.Writer) *json.Encoder {
	encoder := json.NewEncoder(printableJSON{out})
	encoder.SetEscapeHTML(false) // so that grep finds a URL with an & in it

	return encoder
}

// jsonLines prints a list with one record on each line. Call flush after the last record.
type jsonLines struct {
	buffer  *bufio.Writer
	encoder *json.Encoder
}

func (app *application) newJSONLines() jsonLines {
	buffer := bufio.NewWriter(app.stdout)
	app.output.list = true

	return jsonLines{buffer, newJSONEncoder(buffer)}
}

func (l jsonLines) write(record any) error { return l.encoder.Encode(record) }
func (l jsonLines) flush() error           { return l.buffer.Flush() }

// printJSONLines prints a whole slice as JSON Lines.
func printJSONLines[T any](app *application, records []T) error {
	lines := app.newJSONLines()

	for _, record := range records {
		if err := lines.write(record); err != nil {
			return err
		}
	}

	return lines.flush()
}
