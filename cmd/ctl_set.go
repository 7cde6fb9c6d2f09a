package cmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
	"mse/pkg/conf"
)

const memoryTargetAssignment = "memory_target="

func newCtlSetCommand(ctl *ctlOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "set memory_target=SIZE",
		Short: "Change the memory target of a running server",
		Long: `Changes the limit on the server's memory, to a size or a percentage such as 50%.
The cache grows or shrinks to meet it. The configuration file is not changed, so
a restart returns to the value in the file.`,
		Example: "  mse ctl set memory_target=4g",
		Args:    cobra.ExactArgs(1),
		ValidArgsFunction: cobra.FixedCompletions([]cobra.Completion{memoryTargetAssignment},
			cobra.ShellCompDirectiveNoSpace|cobra.ShellCompDirectiveNoFileComp),
		RunE: func(command *cobra.Command, args []string) error { return runCtlSet(command.Context(), ctl, args[0]) },
	}
}

func runCtlSet(ctx context.Context, ctl *ctlOptions, assignment string) error {
	value, known := strings.CutPrefix(assignment, memoryTargetAssignment)
	if !known {
		return usageErrorf("cannot set %q: only %sSIZE can be set while the server runs", assignment, memoryTargetAssignment)
	}

	target, err := conf.ParseMemoryTarget(value)
	if err != nil {
		return usageErrorf("memory_target: %v", err)
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		result.summary = "memory_target is " + target.String()

		return node.SetMemoryTarget(ctx, target)
	})
}
