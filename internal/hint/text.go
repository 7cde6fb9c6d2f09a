package hint

import (
	"errors"
	"strings"
)

// FromText rebuilds an Error from a message that had to travel as a string: over the admin API,
// as a log message, or in a report such as a device's status.
func FromText(message string) error {
	suggestion := &Error{Err: errors.New(message)}

	for line := range strings.Lines(message) {
		for {
			_, rest, opened := strings.Cut(line, opening)
			command, rest, closed := strings.Cut(rest, closing)

			if !opened || !closed {
				break
			}

			suggestion.Commands = append(suggestion.Commands, Command(command))
			line = rest
		}
	}

	return suggestion
}
