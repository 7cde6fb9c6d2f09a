package cmd

import (
	"context"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
)

func newCtlReloadCommand(ctl *ctlOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "reload",
		Short: "Make a running server read its configuration again",
		Long: `Does what SIGHUP does, and reports the outcome. If the new configuration is not
valid, the server keeps the old one and the command fails with the reasons.`,
		Example:           "  mse ctl reload",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(command *cobra.Command, _ []string) error { return runCtlReload(command.Context(), ctl) },
	}
}

func runCtlReload(ctx context.Context, ctl *ctlOptions) error {
	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) (err error) {
		result.summary = "reloaded"
		result.Warnings, err = node.Reload(ctx)

		return err
	})
}
