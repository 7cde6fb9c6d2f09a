package cmd

import (
	"fmt"
	"strings"
)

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
	for line := range strings.SplitSeq(message, "\n") {
		fmt.Fprintln(app.stderr, prefix+printable(strings.ReplaceAll(line, "\t", "    ")))
	}
}
