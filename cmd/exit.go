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
	app.output.Writer = app.stdout

	root.SetArgs(args)
	guard(root, func(command *cobra.Command) error {
		if started = true; app.json {
			app.stdout = &app.output
		}

		return expandPathFlags(command.Flags())
	})

	command, err := root.ExecuteContextC(ctx)
	if err != nil && !started {
		err, app.json = usageError{err}, app.json || asksForJSON(command.Name(), args)
	}

	code, message := app.outcomeOf(command, err)
	if message == "" {
		if err = app.output.release(); err == nil {
			return code
		}

		code, message = code|exitcode.Of(command.Name()).Failure, err.Error()
	}

	if app.json {
		_ = app.output.fail(message, code) // the exit code and standard error tell of the failure too
	}

	app.printError(message)

	if _, isUsage := errors.AsType[usageError](err); isUsage {
		fmt.Fprintf(app.stderr, "Run '%s --help' for usage.\n", command.CommandPath())
	}

	return code
}

// outcomeOf returns the exit code for a command's error, and the message if there is more to say.
func (app *application) outcomeOf(command *cobra.Command, err error) (code int, message string) {
	if err == nil {
		return 0, ""
	}

	codes := exitcode.Of(command.Name())
	status, _ := errors.AsType[exitStatus](err)
	_, isUsage := errors.AsType[usageError](err)
	message = strings.TrimSpace(hint.Flags(app.cacheFlags).Complete(err))

	switch {
	case isUsage:
		return codes.Usage, message
	case errors.Is(err, context.Canceled):
		return int(status) | codes.Cancelled, "interrupted"
	case message == "" && status != 0:
		return int(status), ""
	}

	return int(status) | codes.Failure, message
}

// guard wraps the run function of every command. The wrapper first calls begin, so execute can
// treat any earlier error as wrong usage. It also turns a panic into an ordinary failure.
func guard(command *cobra.Command, begin func(*cobra.Command) error) {
	for _, child := range command.Commands() {
		guard(child, begin)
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

		if err := begin(command); err != nil {
			return err
		}

		return run(command, args)
	}
}
