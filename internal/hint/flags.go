package hint

import "strings"

// Flags returns the flags to append to a suggested command, each after a space, or "" for none.
// A nil Flags appends nothing.
type Flags func(Command) string

// Complete returns the message of err, with the flags appended to each command that it suggests.
func (flags Flags) Complete(err error) string {
	if flags == nil {
		return err.Error()
	}

	var replacements []string

	for _, command := range commandsOf(err) {
		completed := command + Command(flags(command))
		replacements = append(replacements, command.String(), completed.String())
	}

	return strings.NewReplacer(replacements...).Replace(err.Error())
}

// CompleteText is Complete for a message that is only a string. See [FromText].
func (flags Flags) CompleteText(message string) string {
	return flags.Complete(FromText(message))
}
