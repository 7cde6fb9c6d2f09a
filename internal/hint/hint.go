// Package hint lets an error suggest the mse command that fixes the problem.
//
// The package that finds a problem knows the command, but not the flags that selected this
// cache (-c, --data, --name, --admin). Without them a pasted command would act on the default
// cache. So the error carries each [Command] as a value, and the code that prints the error adds
// the [Flags].
//
// The package keeps no state and imports nothing from mse, so any package may use it.
package hint

import (
	"fmt"
	"strings"
)

// A command appears in a message as `mse VERB ARGUMENTS`, with the backquotes.
const (
	opening = "`mse "
	closing = "`"
)

// Command is an mse command line without the program's name, such as "mkfs -f book1".
// Pass it to [Errorf] for a %s.
type Command string

// String returns the command as it appears in a message.
func (c Command) String() string {
	return opening + string(c) + closing
}

// Verb returns the command's first word, such as "mkfs".
func (c Command) Verb() string {
	verb, _, _ := strings.Cut(string(c), " ")

	return verb
}

// Suggester is an error whose message suggests commands. It may be wrapped with %w and joined like any
// other error.
type Suggester interface {
	error
	SuggestedCommands() []Command
}

// Error is the usual Suggester.
type Error struct {
	Err      error
	Commands []Command // each appears in the message of Err
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// SuggestedCommands implements Suggester.
func (e *Error) SuggestedCommands() []Command { return e.Commands }

// Errorf is fmt.Errorf that remembers the arguments of type Command.
func Errorf(format string, args ...any) error {
	suggestion := &Error{Err: fmt.Errorf(format, args...)}

	for _, arg := range args {
		if command, ok := arg.(Command); ok {
			suggestion.Commands = append(suggestion.Commands, command)
		}
	}

	return suggestion
}

// commandsOf returns the commands that err suggests, including those in the errors that it wraps.
func commandsOf(err error) []Command {
	var commands []Command

	if suggester, ok := err.(Suggester); ok {
		commands = append(commands, suggester.SuggestedCommands()...)
	}

	switch wrapper := err.(type) {
	case interface{ Unwrap() error }:
		commands = append(commands, commandsOf(wrapper.Unwrap())...)
	case interface{ Unwrap() []error }:
		for _, wrapped := range wrapper.Unwrap() {
			commands = append(commands, commandsOf(wrapped)...)
		}
	}

	return commands
}
