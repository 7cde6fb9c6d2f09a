package cmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
	"mse/pkg/conf"
)

var setCompletions = []cobra.Completion{"memory_target=", "log_level=debug", "log_level=info", "log_level=warn", "log_level=error"}

func newCtlSetCommand(ctl *ctlOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "set memory_target=SIZE | log_level=LEVEL",
		Short: "Change the memory target or the log level of a running server",
		Long: `memory_target is the limit on the server's memory, as a size or a percentage such
as 50%. The cache grows or shrinks to meet it. log_level is debug, info, warn or
error, and applies even to a server that was started with -q.

The configuration file is not changed. The new value lasts until a restart, or
until a reload finds that the same setting has changed in the file.`,
		Example: `  mse ctl set memory_target=4g
  mse ctl set log_level=debug`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(setCompletions, cobra.ShellCompDirectiveNoSpace|cobra.ShellCompDirectiveNoFileComp),
		RunE:              func(command *cobra.Command, args []string) error { return runCtlSet(command.Context(), ctl, args[0]) },
	}
}

func runCtlSet(ctx context.Context, ctl *ctlOptions, assignment string) error {
	switch key, value, _ := strings.Cut(assignment, "="); key {
	case "memory_target":
		return setMemoryTarget(ctx, ctl, value)
	case "log_level":
		return setLogLevel(ctx, ctl, value)
	default:
		return usageErrorf("cannot set %q: only memory_target=SIZE and log_level=LEVEL can be set while the server runs", assignment)
	}
}

func setMemoryTarget(ctx context.Context, ctl *ctlOptions, value string) error {
	target, err := conf.ParseMemoryTarget(value)
	if err != nil {
		return usageErrorf("memory_target: %v", err)
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		result.summary = "memory_target is " + target.String()

		return node.SetMemoryTarget(ctx, target)
	})
}

func setLogLevel(ctx context.Context, ctl *ctlOptions, value string) error {
	level, err := conf.ParseLogLevel(value)
	if err != nil {
		return usageErrorf("log_level: %v", err)
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		result.summary = "log_level is " + strings.ToLower(level.String())

		return node.SetLogLevel(ctx, level)
	})
}
