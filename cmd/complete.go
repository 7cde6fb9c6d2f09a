package cmd

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// completeDevices offers the books and stores of the configuration. It is a
// ValidArgsFunction, and serves flags through RegisterFlagCompletionFunc.
func (app *application) completeDevices(_ *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
	config, err := app.readConfig()
	if err != nil {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}

	var completions []cobra.Completion

	offer := func(id, description string) {
		if strings.HasPrefix(id, prefix) && !slices.Contains(args, id) {
			completions = append(completions, cobra.CompletionWithDesc(id, description))
		}
	}

	for _, book := range config.Env.Books {
		offer(book.ID, "book "+book.Filename)

		for _, store := range book.Stores {
			offer(book.ID+"."+store.ID, "store "+store.Filename)
		}
	}

	return completions, cobra.ShellCompDirectiveNoFileComp
}

// completeDevicesOrPath is completeDevices for a command that also takes a book's path.
func (app *application) completeDevicesOrPath(command *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
	completions, _ := app.completeDevices(command, args, prefix)

	return completions, cobra.ShellCompDirectiveDefault
}
