package cmd

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// notef tells the operator what is going on, unless -q is given.
func (app *application) notef(format string, args ...any) {
	if !app.quiet {
		app.printLines("", app.completeHints(fmt.Sprintf(format, args...)))
	}
}

// warnf prints a warning, unless -q is given.
func (app *application) warnf(format string, args ...any) {
	if !app.quiet {
		app.printLines("mse: warning: ", app.completeHints(fmt.Sprintf(format, args...)))
	}
}

func (app *application) printError(message string) {
	app.printLines("mse: ", message)
}

func (app *application) printLines(prefix, message string) {
	for line := range strings.SplitSeq(message, "\n") {
		fmt.Fprintln(app.stderr, prefix+printable(strings.ReplaceAll(line, "\t", "    ")))
	}
}

// toolLogger returns a logger for the packages that a command calls. It prints their warnings and errors.
func (app *application) toolLogger() *slog.Logger {
	return slog.New(toolHandler{app: app})
}

// toolHandler prints log records in the same form as the command's own messages.
type toolHandler struct {
	app   *application
	attrs []slog.Attr
}

func (h toolHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn
}
func (h toolHandler) WithGroup(string) slog.Handler { return h }

func (h toolHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return toolHandler{app: h.app, attrs: slices.Concat(h.attrs, attrs)}
}

func (h toolHandler) Handle(_ context.Context, record slog.Record) error {
	var details []string

	record = record.Clone()
	record.AddAttrs(h.attrs...)

	for attr := range record.Attrs {
		details = append(details, attr.Key+": "+attr.Value.String())
	}

	message := record.Message
	if len(details) > 0 {
		message += " (" + strings.Join(details, ", ") + ")"
	}

	if record.Level >= slog.LevelError {
		h.app.printError(h.app.completeHints(message))
	} else {
		h.app.warnf("%s", message)
	}

	return nil
}
