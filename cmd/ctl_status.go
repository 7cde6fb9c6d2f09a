package cmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/admin"
)

func newCtlStatusCommand(ctl *ctlOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the state of servers, their devices and their backends",
		Long: `Prints each node's version, uptime, fingerprint, memory target and log level, and
the state of its books, stores and backends. It fails only if a node does not answer.
"mse stat" has the counters.`,
		Example: `  mse ctl status
  mse ctl status --json | jq -r '.devices[] | select(.online | not) | .id'`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(command *cobra.Command, _ []string) error { return runCtlStatus(command.Context(), ctl) },
	}
}

func runCtlStatus(ctx context.Context, ctl *ctlOptions) error {
	ask := func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		status, err := node.Status(ctx)
		result.Status = &status

		for index, device := range status.Devices {
			status.Devices[index].Reason = ctl.completeHints(ctl.hintsForNode(node.Address(), device.Reason))
		}

		return err
	}

	return ctl.runAndPrint(ctx, ask, func(results []nodeResult) error {
		var failures []error

		for i, result := range results {
			if i > 0 {
				fmt.Fprintln(ctl.stdout)
			}

			failures = append(failures, printNodeStatus(ctl.application, result))
		}

		return errors.Join(failures...)
	})
}

func printNodeStatus(app *application, node nodeResult) error {
	facts := app.newTable()
	facts.row("node", node.Node)
	facts.row("version", node.Version)
	facts.row("pid", fmt.Sprint(node.PID))
	facts.row("uptime", (time.Duration(node.UptimeSeconds) * time.Second).String())
	facts.row("config", node.Config)
	facts.row("listen", strings.Join(node.Listen, " "))
	facts.row("fingerprint", node.Fingerprint)
	facts.row("memory_target", human.Size(node.MemoryTarget))
	facts.row("log_level", node.LogLevel)

	if err := facts.flush(); err != nil || len(node.Devices)+len(node.Backends) == 0 {
		return err
	}

	fmt.Fprintln(app.stdout)

	parts := app.newTable("KIND", "ID", "STATE", "WHERE", "NOTE")

	for _, device := range node.Devices {
		parts.row(device.Kind, device.ID, stateOf(device), device.Path, cmp.Or(device.Reason, device.AIO))
	}

	for _, backend := range node.Backends {
		state, note := "healthy", ""
		if !backend.Healthy {
			state = "sick"
		}

		if backend.Drained {
			state, note = "drained", fmt.Sprintf("%s; fetches in progress: %d", state, backend.Fetches)
		}

		parts.row("backend", backend.ID, state, backend.URL, note)
	}

	return parts.flush()
}
