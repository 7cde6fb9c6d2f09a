package cmd

import (
	"fmt"
	"log/slog"
	"regexp"
	"strings"
)

// commandHint is how a message names the command that mends something.
var commandHint = regexp.MustCompile("`mse [^`\n]*`")

// notef tells the operator what is going on, unless -q is given.
func (app *application) notef(format string, args ...any) {
	if !app.quiet {
		app.printLines("", fmt.Sprintf(format, args...))
	}
}

// warnf tells of something that does not stop the command, unless -q is given.
func (app *application) warnf(format string, args ...any) {
	if !app.quiet {
		app.printLines("mse: warning: ", fmt.Sprintf(format, args...))
	}
}

func (app *application) printError(message string) {
	app.printLines("mse: ", message)
}

func (app *application) printLines(prefix, message string) {
	for line := range strings.SplitSeq(app.completeHints(message), "\n") {
		fmt.Fprintln(app.stderr, prefix+printable(strings.ReplaceAll(line, "\t", "    ")))
	}
}

// completeHints adds the flag that named the configuration to the commands in a
// message, so that a pasted one acts on this cache and not on the default one.
func (app *application) completeHints(message string) string {
	return commandHint.ReplaceAllStringFunc(message, func(hint string) string {
		if strings.Contains(hint, " --data ") || strings.Contains(hint, " -c ") {
			return hint
		}

		return strings.TrimSuffix(hint, "`") + app.configFlag() + "`"
	})
}

// toolLogger passes on the warnings of the packages that a command calls.
func (app *application) toolLogger() *slog.Logger {
	level := slog.LevelWarn
	if app.quiet {
		level = slog.LevelError
	}

	return slog.New(slog.NewTextHandler(app.stderr, &slog.HandlerOptions{Level: level}))
}
