package cmd

import (
	"bytes"
	"io"
	"strings"

	"github.com/olekukonko/tablewriter"
	"github.com/olekukonko/tablewriter/renderer"
	"github.com/olekukonko/tablewriter/tw"
)

// tablePageRows bounds a table's memory. A longer table is aligned one page at a time.
const tablePageRows = 1000

// table prints aligned columns without borders, so that awk and grep can read them.
type table struct {
	out       io.Writer
	headers   []string // nil once they have been printed
	alignment tw.Alignment
	rows      [][]string
	err       error
}

// newTable starts a table on standard output. A header that starts with ">"
// aligns its column to the right. Call flush after the last row.
func (app *application) newTable(headers ...string) *table {
	t := &table{out: app.stdout}

	for _, header := range headers {
		alignment := tw.AlignLeft

		header, toTheRight := strings.CutPrefix(header, ">")
		if toTheRight {
			alignment = tw.AlignRight
		}

		t.headers = append(t.headers, header)
		t.alignment = append(t.alignment, alignment)
	}

	return t
}

// row adds a row, and escapes its cells.
func (t *table) row(cells ...string) {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = printable(cell)
	}

	t.rows = append(t.rows, escaped)

	if len(t.rows) == tablePageRows {
		t.err = t.flush()
	}
}

// flush prints the rows so far, and returns the first error of the table.
func (t *table) flush() error {
	rows := t.rows
	if t.headers != nil {
		rows = append([][]string{t.headers}, rows...)
	}

	t.headers, t.rows = nil, nil
	if t.err != nil || len(rows) == 0 {
		return t.err
	}

	var page bytes.Buffer

	writer := tablewriter.NewTable(&page,
		tablewriter.WithRenderer(renderer.NewBlueprint(tw.Rendition{
			Borders:  tw.BorderNone,
			Symbols:  tw.NewSymbols(tw.StyleNone),
			Settings: tw.Settings{Separators: tw.SeparatorsNone, Lines: tw.LinesNone},
		})),
		tablewriter.WithRowAutoWrap(tw.WrapNone),
		tablewriter.WithTrimSpace(tw.Off),
		tablewriter.WithPadding(tw.Padding{Right: "  ", Overwrite: true}),
		tablewriter.WithRowAlignmentConfig(tw.CellAlignment{PerColumn: t.alignment}),
	)

	if err := writer.Bulk(rows); err != nil {
		return err
	}

	if err := writer.Render(); err != nil {
		return err
	}

	var trimmed []byte
	for line := range bytes.Lines(page.Bytes()) {
		trimmed = append(append(trimmed, bytes.TrimRight(line, " \n")...), '\n')
	}

	_, err := t.out.Write(trimmed)

	return err
}
