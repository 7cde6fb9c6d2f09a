package cmd

import "strings"

// listing prints records as they come: as a table, CSV or JSON Lines.
type listing[T any] struct {
	add   func(T) error
	flush func() error
}

// newListing starts a listing. The headers are as for newTable, and cells returns the row for a record.
func newListing[T any](app *application, csv bool, cells func(T) []string, headers ...string) listing[T] {
	if app.json {
		lines := app.newJSONLines()

		return listing[T]{func(record T) error { return lines.write(record) }, lines.flush}
	}

	var rows interface {
		row(cells ...string)
		flush() error
	} = app.newTable(headers...)

	if csv {
		for index, header := range headers {
			headers[index] = strings.ToLower(strings.TrimPrefix(header, ">"))
		}

		rows = app.newCSV(headers...)
	}

	return listing[T]{func(record T) error {
		rows.row(cells(record)...)

		return nil
	}, rows.flush}
}

// all prints a whole slice, and flushes.
func (l listing[T]) all(records []T) error {
	for _, record := range records {
		if err := l.add(record); err != nil {
			return err
		}
	}

	return l.flush()
}
