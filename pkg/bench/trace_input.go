package bench

import (
	"io"

	"mse/pkg/bench/internal/trace"
)

// TraceInput is a trace in any supported format, compression and encoding.
type TraceInput struct {
	Name   string    // for messages
	Reader io.Reader // if nil, Name is a file, which is opened when it is needed

	// Syntax says how to read the trace. If nil, everything is detected.
	Syntax *TraceSyntax

	parts *[]TraceInput // a pointer keeps the type comparable
}

// JoinTraces returns one trace that has the requests of all the parts, in the order of their times.
// The parts may differ in format. Only the Syntax of the result counts.
func JoinTraces(name string, parts ...TraceInput) TraceInput {
	return TraceInput{Name: name, parts: &parts}
}

// files lists the inputs that are not joined from others.
func (in TraceInput) files() (files []TraceInput) {
	if in.parts == nil {
		return []TraceInput{in}
	}

	for _, part := range *in.parts {
		files = append(files, part.files()...)
	}

	return files
}

// TraceSyntax is what the user knows about a log that is not recognised by itself.
type TraceSyntax struct {
	options trace.Options
}

// SetLogFormat takes an nginx log_format, or the format string of Apache or varnishncsa. It may
// come with its directive, quotes and line breaks.
func (s *TraceSyntax) SetLogFormat(format string) error {
	return s.options.SetLogFormat(format)
}

// SetField takes "ROLE=NAME", such as "size=response.bytes". NAME is a column, a JSON member or a
// variable of the format, or "none" if the log has no such field.
func (s *TraceSyntax) SetField(assignment string) error {
	return s.options.SetField(assignment)
}

type (
	// TraceSummary describes what was read of a trace: its Formats, its Requests
	// and their Bytes, the Seconds that they cover, and what was Skipped.
	TraceSummary = trace.Summary

	// TraceSkip counts the Lines that were left out for one Reason, and has the FirstLine of them.
	TraceSkip = trace.Skip

	// TraceFormat has the Name of the format of some Files, and the Fields that were used.
	TraceFormat = trace.Format
)
