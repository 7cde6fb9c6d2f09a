// Package cmd is the command line. It owns the flags, the output and the exit codes, and nothing
// else: a command parses its flags, calls a package under pkg or internal, and prints the result.
//
// Each command has a file with a constructor, an options struct and a run function.
package cmd

import (
	"context"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// When the binary is called by one of these names, it runs that subcommand.
const (
	calledMkfsMSE4    = "mkfs.mse4"
	calledMkfsMSE3    = "mkfs.mse"
	calledFsck        = "fsck.mse"
	calledVarnishstat = "varnishstat"
)

var subcommandByName = map[string]string{calledMkfsMSE4: "mkfs", calledMkfsMSE3: "mkfs", calledFsck: "fsck", calledVarnishstat: "stat"}

// duplicateSignalWindow is how long a second signal is taken for a duplicate of the first.
// timeout(1) and some supervisors signal both a process and its group.
const duplicateSignalWindow = time.Second

// application is what all commands share: the global flags and the streams.
type application struct {
	calledAs   string // the file name in argv[0]
	configFile string
	dataFolder string
	instance   string // selects the statelog
	json       bool
	quiet      bool

	stdin          io.Reader
	stdout, stderr io.Writer
	output         jsonOutput // under --json, stdout writes through it
}

// Main runs a command line, argv[0] included, and returns its exit code.
func Main(argv []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	// The first signal asks the command to finish. A later one ends the process.
	context.AfterFunc(ctx, func() { time.AfterFunc(duplicateSignalWindow, stop) })

	app := &application{calledAs: filepath.Base(argv[0]), stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}

	args := argv[1:]
	if subcommand, ok := subcommandByName[app.calledAs]; ok {
		args = slices.Concat([]string{subcommand}, args)
	}

	return app.execute(ctx, newRootCommand(app), args)
}

// Tree returns the commands, from which the man pages and the completions are made.
func Tree() *cobra.Command {
	return newRootCommand(new(application))
}

func newRootCommand(app *application) *cobra.Command {
	root := &cobra.Command{
		Use:   "mse",
		Short: "A persistent HTTP cache for data sets far larger than memory",
		Long: `mse is a persistent HTTP cache for data sets far larger than memory, and the
tools to operate it. Objects live in stores, which are files or block devices,
and are listed in books. They survive restarts, crashes and power cuts.

Results go to standard output and messages to standard error. The exit code is 0
on success, 1 on failure and 2 on wrong usage; fsck has codes of its own. With
--json a failure is JSON too, with the fields ok, error and exit_code.`,
		Example: `  # Cache an origin, with no configuration file
  mse serve --backend http://127.0.0.1:3000 --data ./cache

  # Provision the devices of a configuration, and serve from them
  mse mkfs -c mse.toml
  mse serve -c mse.toml`,
		Version:       release,
		SilenceErrors: true,
		SilenceUsage:  true,
	}

	flags := root.PersistentFlags()
	flags.StringVarP(&app.configFile, "config", "c", "", "read the configuration from `FILE` (default $"+configVariable+", else "+defaultConfigFile+")")
	flags.StringVar(&app.dataFolder, "data", "", "use the configuration that serve --data made in `DIR`")
	flags.BoolVar(&app.json, "json", false, "print results as JSON")
	flags.BoolVarP(&app.quiet, "quiet", "q", false, "print only results and errors")
	cobra.CheckErr(root.MarkPersistentFlagDirname("data"))

	root.AddCommand(
		newBenchCommand(app),
		newConfigCommand(app),
		newCompletionCommand(),
		newCtlCommand(app),
		newDumpBookCommand(app),
		newFingerprintCommand(app),
		newFsckCommand(app),
		newMkfsCommand(app),
		newReplayJournalCommand(app),
		newServeCommand(app),
		newStatCommand(app),
		newVersionCommand(app),
	)

	addHelpCommand(root)

	root.SetIn(app.stdin)
	root.SetOut(app.stdout)
	root.SetErr(app.stderr)

	return root
}
