package cmd

import (
	"strings"

	"github.com/spf13/cobra"
)

// addHelpCommand adds cobra's help command, changed so that an unknown topic is a usage error.
func addHelpCommand(root *cobra.Command) {
	root.InitDefaultHelpCmd()

	help, _, _ := root.Find([]string{"help"})
	help.Long = "Prints the help of a command. The man pages have the same text, and more:\nmse.toml(5), mse-rules(7) and mse-counters(7)."
	help.Args = func(_ *cobra.Command, topic []string) error {
		if _, rest, err := root.Find(topic); err != nil || len(rest) > 0 {
			return usageErrorf("there is no command %q", strings.Join(topic, " "))
		}

		return nil
	}
}

// needSubcommand runs when a subcommand is missing or unknown. Left alone, cobra would print the
// help and exit with 0.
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
