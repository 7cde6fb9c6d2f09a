package cmd

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// exitCodes says how a command ends for each kind of error.
type exitCodes struct {
	failure, usage, cancelled int
	all                       []ExitCode
}

// ExitCode is one that a command may end with.
type ExitCode struct {
	Code    int
	Meaning string
}

var (
	ordinaryCodes = exitCodes{failure: 1, usage: 2, cancelled: 1, all: []ExitCode{
		{0, "Success."},
		{1, "Failure, or an interruption."},
		{2, "Wrong usage."},
	}}

	fsckCodes = exitCodes{failure: 8, usage: 16, cancelled: 32, all: []ExitCode{
		{0, "No damage was found. The other codes are OR-ed, as in fsck(8)."},
		{1, "Damage was corrected."},
		{4, "Damage is left."},
		{8, "The check could not be carried out."},
		{16, "Wrong usage."},
		{32, "The check was interrupted."},
	}}
)

// ExitCodes lists a command's exit codes, for its man page.
func ExitCodes(command *cobra.Command) []ExitCode {
	return exitCodesOf(command).all
}

func exitCodesOf(command *cobra.Command) exitCodes {
	if command.Name() == subcommandByName[calledFsck] {
		return fsckCodes
	}

	return ordinaryCodes
}

// usageError is a fault in the command line.
type usageError struct{ error }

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

	codes := exitCodesOf(command)
	status, _ := errors.AsType[exitStatus](err)
	_, isUsage := errors.AsType[usageError](err)
	message := strings.TrimSpace(err.Error())

	switch {
	case isUsage || !started:
		app.printError(message)
		fmt.Fprintf(app.stderr, "Run '%s --help' for usage.\n", command.CommandPath())

		return codes.usage
	case errors.Is(err, context.Canceled):
		app.printError("interrupted")

		return int(status) | codes.cancelled
	case message == "" && status != 0:
		return int(status)
	}

	app.printError(message)

	return int(status) | codes.failure
}

// guard wraps every run function. Whatever fails before one has started is
// wrong usage, and a panic within one becomes a failure with the usual code.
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

// needSubcommand stands in for cobra, which would print help and report success.
func needSubcommand(command *cobra.Command, args []string) error {
	if len(args) == 0 {
		var names []string

		for _, child := range command.Commands() {
			if child.IsAvailableCommand() {
				names = append(names, child.Name())
			}
		}

		return usageErrorf("name a command: %s", strings.Join(names, ", "))
	}

	command.SuggestionsMinimumDistance = 2
	if near := command.SuggestionsFor(args[0]); len(near) > 0 {
		return usageErrorf("unknown command %q; did you mean %q?", args[0], near[0])
	}

	return usageErrorf("unknown command %q", args[0])
}
