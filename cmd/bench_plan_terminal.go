package cmd

import (
	"fmt"
	"slices"
	"strings"

	"mse/internal/report"
)

// printPage shows a page on the terminal, with the first chart of each section.
func printPage(app *application, page *report.Page) error {
	for _, warning := range page.Warnings {
		fmt.Fprintf(app.stdout, "%s\n\n", warning)
	}

	_, err := fmt.Fprintln(app.stdout, page.Summary)

	for _, section := range page.Sections {
		fmt.Fprintf(app.stdout, "\n== %s ==\n", section.Heading)

		if section.Text != "" {
			fmt.Fprintln(app.stdout, section.Text)
		}

		if err = printSectionTable(app, section); err != nil {
			return err
		}

		if len(section.Charts) > 0 && len(section.Charts[0].X) > 1 {
			_, err = fmt.Fprint(app.stdout, "\n", section.Charts[0].Text())
		}

		if section.Code != "" {
			_, err = fmt.Fprint(app.stdout, "\n", section.Code)
		}
	}

	return err
}

// printSectionTable prints a section's table. A section with figures gets a table of one row.
func printSectionTable(app *application, section report.Section) error {
	rows := section.Table

	if len(section.Figures) > 0 {
		rows = [][]string{nil, nil}

		for _, figure := range section.Figures {
			rows[0] = append(rows[0], strings.ToUpper(figure.Caption))
			rows[1] = append(rows[1], figure.Value)
		}
	}

	if len(rows) == 0 {
		return nil
	}

	headers := slices.Clone(rows[0])
	for i := range headers {
		headers[i] = ">" + headers[i]
	}

	table := app.newTable(headers...)
	for _, row := range rows[1:] {
		table.row(row...)
	}

	return table.flush()
}
