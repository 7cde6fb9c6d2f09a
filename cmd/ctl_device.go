package cmd

import (
	"context"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
)

// deviceOrder is a command that does one thing to a book or a store.
type deviceOrder struct {
	name, short, long string
	send              func(node *admin.Client, ctx context.Context, id string) error
	outcome           string
}

var deviceOrders = []deviceOrder{
	{
		name:  "offline",
		short: "Take a book or a store out of service",
		long: `Stops using a device, for instance before its drive is replaced. Its objects are
misses while the rest of the cache serves. It stays offline over restarts.`,
		send:    (*admin.Client).Offline,
		outcome: "is offline",
	},
	{
		name:  "online",
		short: "Put a book or a store back into service",
		long: `Brings a device back with its objects. If it missed a purge or a ban meanwhile, it
catches up first, or else comes back empty.`,
		send:    (*admin.Client).Online,
		outcome: "is online",
	},
	{
		name:    "reset",
		short:   "Empty a book or a store, and put it into service",
		long:    "Drops every object of a device and brings it online. A book takes the objects of\nall its stores with it.",
		send:    (*admin.Client).Reset,
		outcome: "is empty and online",
	},
}

func newCtlDeviceCommands(ctl *ctlOptions) []*cobra.Command {
	var commands []*cobra.Command

	for _, order := range deviceOrders {
		commands = append(commands, &cobra.Command{
			Use:               order.name + " ID",
			Short:             order.short,
			Long:              order.long + "\n\nID is a book, BOOK.STORE, or a store's own id where that is unique.",
			Example:           "  mse ctl " + order.name + " book1.nvme1",
			Args:              cobra.ExactArgs(1),
			ValidArgsFunction: ctl.completeOneDevice,
			RunE: func(command *cobra.Command, args []string) error {
				return runCtlDevice(command.Context(), ctl, order, args[0])
			},
		})
	}

	return commands
}

func runCtlDevice(ctx context.Context, ctl *ctlOptions, order deviceOrder, id string) error {
	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		result.summary = id + " " + order.outcome

		return order.send(node, ctx, id)
	})
}
