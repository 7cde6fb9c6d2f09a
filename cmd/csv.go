package cmd

import "encoding/csv"

// csvTable has the methods of a table, and prints CSV.
type csvTable struct {
	writer *csv.Writer
}

func (app *application) newCSV(headers ...string) csvTable {
	table := csvTable{csv.NewWriter(app.stdout)}
	table.row(headers...)

	return table
}

func (t csvTable) row(cells ...string) {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = csvCell(cell)
	}

	_ = t.writer.Write(escaped) // the writer keeps its error for flush
}

func (t csvTable) flush() error {
	t.writer.Flush()

	return t.writer.Error()
}
