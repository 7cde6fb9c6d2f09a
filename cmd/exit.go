package cmd

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"mse/internal/exitcode"
	"mse/internal/hint"
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func (u usageError) Unwrap() error { return u.error }

func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// exitStatus is an outcome that the command has already explained, such as
// fsck's 4 for damage. Joined with another error, their codes are OR-ed.
type exitStatus int

func (s exitStatus) Error() string { return "" }

// execute runs a command line and turns its outcome into an exit code.
func (app *application) execute(ctx context.Context, root *cobra.Command, args []string) int {
	started := false

	root.SetArgs(args)
	guard(root, &started)

	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}

	codes := exitcode.Of(command.Name())
	status, _ := errors.AsType[exitStatus](err)
	_, isUsage := errors.AsType[usageError](err)
	message := strings.TrimSpace(hint.Flags(app.cacheFlags).Complete(err))

	switch {
	case isUsage || !started:
		app.printError(message)
		fmt.Fprintf(app.stderr, "Run '%s --help' for usage.\n", command.CommandPath())

		return codes.Usage
	case errors.Is(err, context.Canceled):
		app.printError("interrupted")

		return int(status) | codes.Cancelled
	case message == "" && status != 0:
		return int(status)
	}

	app.printError(message)

	return int(status) | codes.Failure
}

// guard wraps the run function of every command. The wrapper sets *started, so that execute can
// treat any earlier error as wrong usage. It also turns a panic into an ordinary failure.
func guard(command *cobra.Command, started *bool) {
	for _, child := range command.Commands() {
		guard(child, started)
	}

	run := command.RunE
	if run == nil && command.HasSubCommands() {
		run = needSubcommand
		command.Args = cobra.ArbitraryArgs
	} else if run == nil {
		return // cobra's help
	}

	command.RunE = func(command *cobra.Command, args []string) (err error) {
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("internal error, which is a bug in mse: %v\n%s", cause, debug.Stack())
			}
		}()

		*started = true

		return run(command, args)
	}
}
