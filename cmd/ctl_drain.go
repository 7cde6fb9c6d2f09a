package cmd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
)

const drainPollInterval = 100 * time.Millisecond

func newCtlDrainCommand(ctl *ctlOptions) *cobra.Command {
	var wait bool

	command := &cobra.Command{
		Use:   "drain ID",
		Short: "Stop sending requests to a backend",
		Long: `Takes a backend out of service, for instance before its machine is upgraded. It
gets no new request, as if it were sick, so groups and directors choose their
other members. Fetches in progress finish, and its probe goes on.

ID is a backend of the configuration or of the VCL. A group or a director stands
for all of its members. With --json, the field servers lists those backends.

A backend stays drained through each reload that keeps its id, and through
"mse ctl restart". A stop and a start put it back into service, as does
"mse ctl undrain".`,
		Example:           "  mse ctl drain app1 --wait && ssh app1 reboot",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, args []string) error {
			return runCtlDrain(command.Context(), ctl, args[0], wait)
		},
	}

	command.Flags().BoolVar(&wait, "wait", false, "return only when the backend's fetches have ended, or fail after --timeout")

	return command
}

func newCtlUndrainCommand(ctl *ctlOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "undrain ID",
		Short: "Put a drained backend back into service",
		Long: `Undoes "mse ctl drain" for a backend, or for all members of a group or a director.
A backend that fails its probe still gets no requests.`,
		Example:           "  mse ctl undrain app1",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, args []string) error {
			return ctl.run(command.Context(), func(ctx context.Context, node *admin.Client, result *nodeResult) error {
				outcome, err := node.Undrain(ctx, args[0])
				result.setDrainOutcome("undrained", outcome)

				return err
			})
		},
	}
}

func runCtlDrain(ctx context.Context, ctl *ctlOptions, id string, wait bool) error {
	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		outcome, err := node.Drain(ctx, id)
		result.setDrainOutcome("drained", outcome)

		if err != nil || !wait {
			return err
		}

		return awaitFetches(ctx, node, outcome.Backends)
	})
}

func (r *nodeResult) setDrainOutcome(verb string, outcome admin.DrainResult) {
	r.Servers, r.Warnings = outcome.Backends, outcome.Warnings

	r.summary = verb + " " + strings.Join(outcome.Backends, ", ")
	if len(outcome.Backends) == 0 {
		r.summary = verb + " nothing, because the director has no members"
	}
}

// awaitFetches returns once the backends have no fetch in progress.
func awaitFetches(ctx context.Context, node *admin.Client, backends []string) error {
	for {
		status, err := node.Status(ctx)
		if err != nil {
			return err
		}

		busy := slices.IndexFunc(status.Backends, func(backend admin.Backend) bool {
			return slices.Contains(backends, backend.ID) && (backend.Fetches > 0 || !backend.Drained)
		})
		if busy < 0 {
			return nil
		}

		backend := status.Backends[busy]
		if !backend.Drained {
			return fmt.Errorf("%s was put back into service during the wait", backend.ID)
		}

		select {
		case <-time.After(drainPollInterval):
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return ctx.Err()
			}

			return fmt.Errorf("%s is drained, but --timeout has passed; fetches in progress: %d", backend.ID, backend.Fetches)
		}
	}
}
