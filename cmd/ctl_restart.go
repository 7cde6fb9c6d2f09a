package cmd

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
)

func newCtlRestartCommand(ctl *ctlOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "restart",
		Short: "Replace a running server with a new process, and drop no request",
		Long: `Starts the server's binary anew, with the same arguments, and hands the sockets,
books and stores over to it. Use it after an upgrade, or for a setting that a
reload cannot change. It returns once the new process serves.

Requests wait while the new process reads the books, and are then hits as before.
Objects that were only in memory are lost. The old process finishes its
responses, for up to handover_timeout, and ends.

If the new process cannot start, or does not serve within --timeout, the old one
carries on with its cache, and the command fails with the reason. A server that
is the main process of a container refuses, as does a server with a stalled drive.

With --json, the field restart has pid, previous_pid, version, and pause, which is
the seconds for which requests waited.`,
		Example:           "  mse ctl restart",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(command *cobra.Command, _ []string) error { return runCtlRestart(command.Context(), ctl) },
	}
}

func runCtlRestart(ctx context.Context, ctl *ctlOptions) error {
	// The server needs time to take its devices back before it answers that it has given up.
	timeout := ctl.timeout
	if timeout > 0 {
		ctl.timeout += max(timeout, 15*time.Second)
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		restarted, err := node.Restart(ctx, timeout)

		result.summary = fmt.Sprintf("restarted as process %d, version %s; requests waited for %.2f s",
			restarted.PID, restarted.Version, restarted.PauseSeconds)
		result.Warnings, restarted.Warnings = restarted.Warnings, nil
		result.Restart = &restarted

		return err
	})
}
