package cmd

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/bench"
)

// addSyntaxFlags adds the flags that say how to read a log.
func addSyntaxFlags(command *cobra.Command, syntax *bench.TraceSyntax) {
	flags := command.Flags()
	flags.Func("log-format", "the `FORMAT` that wrote the log: an nginx log_format, or the string of Apache or varnishncsa", syntax.SetLogFormat)
	flags.Func("field", "`ROLE=NAME`: the log's field for the key, size, time, host, query, method, status or range; may repeat", syntax.SetField)

	for _, name := range []string{"log-format", "field"} {
		cobra.CheckErr(command.RegisterFlagCompletionFunc(name, cobra.NoFileCompletions))
	}
}

// traceInput joins files into one trace. The path "-" is standard input.
func (app *application) traceInput(paths []string, syntax *bench.TraceSyntax) bench.TraceInput {
	var (
		parts []bench.TraceInput
		names []string
	)

	for _, path := range paths {
		part := bench.TraceInput{Name: path}
		if path == "-" {
			part = bench.TraceInput{Name: "standard input", Reader: app.stdin}
		}

		parts, names = append(parts, part), append(names, part.Name)
	}

	input := bench.JoinTraces(nameOfFiles(names), parts...)
	input.Syntax = syntax

	return input
}

func nameOfFiles(names []string) string {
	if len(names) == 1 {
		return names[0]
	}

	return names[0] + " and " + human.Count(int64(len(names)-1), "more file")
}

// noteTrace says how a trace was read.
func (app *application) noteTrace(name string, summary bench.TraceSummary) {
	for _, note := range traceNotes(name, summary, human.Size) {
		app.notef("%s", note)
	}

	for _, warning := range traceWarnings(summary) {
		app.warnf("%s", warning)
	}
}

func (app *application) warnLeftOut(summary bench.TraceSummary) {
	if summary.LeftOutBytes > 0 {
		app.warnf("%s", leftOutText(summary, human.Size))
	}
}

func traceNotes(name string, summary bench.TraceSummary, size func(int64) string) []string {
	notes := []string{fmt.Sprintf("%s: %s for %s, read as %s", name, human.Count(summary.Requests, "request"), size(summary.Bytes), summary.Format)}

	for _, format := range summary.Formats {
		notes = append(notes, fmt.Sprintf("%s: fields: %s", nameOfFiles(format.Files), fieldsText(format)))
	}

	if summary.RangeRequests > 0 {
		notes = append(notes, fmt.Sprintf("%s: %s counted as slices", name, human.Count(summary.RangeRequests, "range request")))
	}

	for _, skip := range summary.Skipped {
		notes = append(notes, fmt.Sprintf("%s: skipped: %s", name, skip))
	}

	return notes
}

// fieldsText lists the fields that were used, those that were not, and the roles that no field has.
func fieldsText(format bench.TraceFormat) string {
	var used []string

	for _, role := range format.Roles() {
		used = append(used, role+"="+format.Fields[role])
	}

	text := strings.Join(used, ", ")

	if len(format.Unused) > 0 {
		text += "; not used: " + strings.Join(format.Unused, ", ")
	}

	if len(format.Missing) > 0 {
		text += "; no field for the " + strings.Join(format.Missing, ", ")
	}

	return text
}

func traceWarnings(summary bench.TraceSummary) (warnings []string) {
	for _, format := range summary.Formats {
		if len(format.Unused) > 0 && len(format.Missing) > 0 {
			warnings = append(warnings, fmt.Sprintf("%s: if the %s is among the unused fields (%s), add --field %s=NAME",
				nameOfFiles(format.Files), strings.Join(format.Missing, " or "), strings.Join(format.Unused, ", "), format.Missing[0]))
		}
	}

	// Slices, too, are larger than what was sent of them.
	if summary.ObjectBytes/2 > summary.Bytes && summary.RangeRequests == 0 {
		warnings = append(warnings, "the log has very different sizes for the same URLs: at its largest size, each object makes the traffic "+
			"over twice what was logged. Downloads that were cut off do that, and so does a wrong field for the size")
	}

	return append(warnings, summary.Warnings...)
}

func leftOutText(summary bench.TraceSummary, size func(int64) string) string {
	// A share just below all must not read as 100.0%, nor a small one as 0.0%.
	share := humanRatio(min(max(summary.LeftOutShare, 0.001), 0.999))

	switch {
	case summary.LeftOutShare > 0.999:
		share = "Over " + share
	case summary.LeftOutShare < 0.001:
		share = "Under " + share
	}

	return fmt.Sprintf("%s of the log's bytes (%s) are left out: they are in 206 responses whose ranges were not logged.\n"+
		"To count them, log the response's Content-Range ($sent_http_content_range in nginx).", share, size(summary.LeftOutBytes))
}
