package cmd

import (
	"context"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
)

// deviceAction describes a ctl command that acts on one book or store.
type deviceAction struct {
	name, short, long string
	send              func(node *admin.Client, ctx context.Context, id string) error
	outcome           string
}

var deviceActions = []deviceAction{
	{
		name:  "offline",
		short: "Take a book or a store out of service",
		long: `Stops using a device, for instance before its drive is replaced. Its objects are
misses while the rest of the cache serves. It stays offline across restarts.`,
		send:    (*admin.Client).Offline,
		outcome: "is offline",
	},
	{
		name:  "online",
		short: "Put a book or a store back into service",
		long: `Brings a device back with its objects. It first applies the purges and bans that it
missed while offline. If it cannot, it comes back empty.`,
		send:    (*admin.Client).Online,
		outcome: "is online",
	},
	{
		name:    "reset",
		short:   "Empty a book or a store, and put it into service",
		long:    "Drops every object of a device and brings it online. Resetting a book also drops\nthe objects of all its stores.",
		send:    (*admin.Client).Reset,
		outcome: "is empty and online",
	},
}

func newCtlDeviceCommands(ctl *ctlOptions) []*cobra.Command {
	var commands []*cobra.Command

	for _, action := range deviceActions {
		commands = append(commands, &cobra.Command{
			Use:               action.name + " ID",
			Short:             action.short,
			Long:              action.long + "\n\nID is a book, BOOK.STORE, or a store's own id where that is unique.",
			Example:           "  mse ctl " + action.name + " book1.nvme1",
			Args:              cobra.ExactArgs(1),
			ValidArgsFunction: ctl.completeOneDevice,
			RunE: func(command *cobra.Command, args []string) error {
				return runCtlDevice(command.Context(), ctl, action, args[0])
			},
		})
	}

	return commands
}

func runCtlDevice(ctx context.Context, ctl *ctlOptions, action deviceAction, id string) error {
	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		result.summary = id + " " + action.outcome

		return action.send(node, ctx, id)
	})
}
