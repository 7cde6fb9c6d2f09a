package cmd

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"mse/pkg/conf"
)

func newCompletionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion {bash | zsh | fish}",
		Short: "Print the completion script of a shell",
		Long: `Prints a script that completes commands, flags, and the ids of the books and
stores in the configuration. The Debian package and "make install" already install
these scripts. For bash, the bash-completion package must be installed.`,
		Example:   "  source <(mse completion bash)",
		ValidArgs: []cobra.Completion{"bash", "zsh", "fish"},
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		RunE:      func(command *cobra.Command, args []string) error { return runCompletion(command.Root(), args[0]) },
	}
}

func runCompletion(root *cobra.Command, shell string) error {
	const withDescriptions = true

	switch shell {
	case "bash":
		return root.GenBashCompletionV2(root.OutOrStdout(), withDescriptions)
	case "zsh":
		return root.GenZshCompletion(root.OutOrStdout())
	}

	return root.GenFishCompletion(root.OutOrStdout(), withDescriptions)
}

// completeDevices offers the books and stores of the configuration. It completes both arguments and flags.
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
			offer(conf.StoreName(book.ID, store.ID), "store "+store.Filename)
		}
	}

	return completions, cobra.ShellCompDirectiveNoFileComp
}

// completeOneDevice is completeDevices for a command that takes a single device.
func (app *application) completeOneDevice(command *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}

	return app.completeDevices(command, args, prefix)
}

// completeDevicesOrPath is completeDevices for a command that also takes a book's path.
func (app *application) completeDevicesOrPath(command *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
	completions, _ := app.completeDevices(command, args, prefix)

	return completions, cobra.ShellCompDirectiveDefault
}
