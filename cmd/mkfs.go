package cmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/conf"
	"mse/pkg/engine/provision"
)

type mkfsOptions struct {
	provision.Options
	resize bool
}

// provisioner is the function behind one mkfs subcommand.
type provisioner func(context.Context, conf.Env, provision.Options) ([]provision.Action, error)

func newMkfsCommand(app *application) *cobra.Command {
	var options mkfsOptions

	command := &cobra.Command{
		Use:   "mkfs [ID...]",
		Short: "Create, resize and delete books and stores",
		Long: `Without a subcommand, this is "mse mkfs configure".

An ID names a book together with its stores, or one store. Write a store as
BOOK.STORE, or as its own id where that is unique. No ID means every device.

Called as mkfs.mse4 or mkfs.mse, the binary is this command. As mkfs.mse, -f
also recreates valid devices.`,
		Example: `  mse mkfs -c mse.toml
  mse mkfs -c mse.toml --dry-run
  mkfs.mse4 -c /etc/varnish/mse4.conf configure`,
		Args:              cobra.ArbitraryArgs,
		ValidArgsFunction: app.completeDevices,
		RunE: func(command *cobra.Command, args []string) error {
			return runConfigure(command.Context(), app, options, args)
		},
	}

	flags := command.PersistentFlags()
	flags.BoolVarP(&options.Force, "force", "f", false, "allow changes that destroy data")
	flags.BoolVar(&options.DryRun, "dry-run", false, "print the plan, and write nothing")
	app.addInstanceFlag(flags, command.Name())
	addConfigureFlags(command, &options)

	command.AddCommand(
		newMkfsConfigureCommand(app, &options),
		newMkfsCheckConfigCommand(app),
		newMkfsResizeCommand(app, &options),
		newMkfsDeleteCommand(app, &options),
	)

	return command
}

func addConfigureFlags(command *cobra.Command, options *mkfsOptions) {
	flags := command.Flags()
	flags.BoolVar(&options.Zero, "zero", false, "write every block of a new device")
	flags.BoolVar(&options.Recreate, "recreate", false, "empty valid devices too; needs -f")
	flags.BoolVarP(&options.resize, "resize", "r", false, "resize, as \"mse mkfs resize\" does")
}

func newMkfsConfigureCommand(app *application, options *mkfsOptions) *cobra.Command {
	command := &cobra.Command{
		Use:   "configure [ID...]",
		Short: "Create the books and stores that are missing",
		Long: `Creates what is missing and leaves valid devices untouched, so it can run before
every start. Files are allocated in full, with mode 0600. Missing folders are created,
and listed under NOTE. A file that has become sparse is allocated again.

A missing device whose drive is not mounted is refused without -f. mkfs detects this
from the statelog, which records the drive of each device, or from /etc/fstab.

A path that holds anything else (other data, a file system, another size) is
refused without -f. A device that is mounted or in use is never changed. Nothing
is written unless every device is acceptable, its folder writable, and there is
room for all; --dry-run tests the same.

It can run beside a server, if the server's books and their stores need no change.
So it can create a new book with its stores, which "mse ctl reload" then takes up.`,
		Example: `  mse mkfs configure -c mse.toml

  # Replace one store whose drive was swapped
  mse mkfs configure -c mse.toml -f book1.nvme1`,
		ValidArgsFunction: app.completeDevices,
		RunE: func(command *cobra.Command, args []string) error {
			return runConfigure(command.Context(), app, *options, args)
		},
	}
	addConfigureFlags(command, options)

	return command
}

func newMkfsResizeCommand(app *application, options *mkfsOptions) *cobra.Command {
	return &cobra.Command{
		Use:   "resize [ID...]",
		Short: "Give books and stores their configured sizes, and keep the objects",
		Long: `Grows or shrinks books and stores to the sizes in the configuration, and applies
changed journal sizes. The objects and the fingerprint stay. A shrink that must
drop objects needs -f, and keeps the hottest. A store that was removed from the
configuration is detached from its book; this also needs -f if it held objects.

The server must be stopped, or the book offline. It is safe to interrupt, and to
run again.`,
		Example: `  mse mkfs resize -c mse.toml --dry-run
  mse mkfs resize -c mse.toml book1.nvme1`,
		ValidArgsFunction: app.completeDevices,
		RunE: func(command *cobra.Command, args []string) error {
			return runProvisioner(command.Context(), app, provision.Resize, options.Options, args)
		},
	}
}

func newMkfsDeleteCommand(app *application, options *mkfsOptions) *cobra.Command {
	deleteDevices := func(_ context.Context, env conf.Env, options provision.Options) ([]provision.Action, error) {
		return provision.Delete(env, options)
	}

	return &cobra.Command{
		Use:   "delete -f [ID...]",
		Short: "Remove books and stores",
		Long: `Removes the files, and wipes the headers of block devices. Deleting a store keeps
the other objects of its book. A path that holds something else is left alone,
even with -f.`,
		Example:           `  mse mkfs delete -c mse.toml -f book1.sata1`,
		ValidArgsFunction: app.completeDevices,
		RunE: func(command *cobra.Command, args []string) error {
			return runProvisioner(command.Context(), app, deleteDevices, options.Options, args)
		},
	}
}

func runConfigure(ctx context.Context, app *application, options mkfsOptions, ids []string) error {
	switch {
	case options.resize && (options.Recreate || options.Zero):
		return usageErrorf("-r keeps the objects, so it goes with neither --recreate nor --zero")
	case options.resize:
		return runProvisioner(ctx, app, provision.Resize, options.Options, ids)
	}

	options.Recreate = options.Recreate || options.Force && app.calledAs == calledMkfsMSE3

	return runProvisioner(ctx, app, provision.Configure, options.Options, ids)
}

func runProvisioner(ctx context.Context, app *application, run provisioner, options provision.Options, ids []string) error {
	config, err := app.loadConfigFor(ids)
	if err != nil {
		return err
	}

	bar := app.newProgress("writing", 0, inBytes)
	options.IDs = ids
	options.Instance = app.instance
	options.Logger = app.toolLogger()
	options.Progress = bar.update

	actions, err := run(ctx, config.Env, options)
	bar.finish()

	if err != nil {
		return err
	}

	err = printActions(app, actions)

	if options.DryRun {
		app.notef("this was a dry run: nothing was written")
	}

	return err
}

func printActions(app *application, actions []provision.Action) error {
	for index, action := range actions {
		actions[index].Detail = app.completeHints(action.Detail)
	}

	if len(actions) == 0 && !app.json {
		app.notef("there is no such device, so nothing to do")

		return nil
	}

	return newListing(app, false, func(action provision.Action) []string {
		return []string{string(action.Verb), action.Kind, action.ID, human.Size(action.Size), action.Path, noteOn(action)}
	}, "ACTION", "KIND", "ID", ">SIZE", "PATH", "NOTE").all(actions)
}

func noteOn(action provision.Action) string {
	var notes []string

	if action.Detail != "" {
		notes = append(notes, action.Detail)
	}

	for _, folder := range action.Folders {
		notes = append(notes, "new folder "+folder)
	}

	return strings.Join(notes, "; ")
}
