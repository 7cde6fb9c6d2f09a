package cmd

import (
	"context"
	"fmt"
	"path"
	"time"

	"github.com/spf13/cobra"
)

const clearScreen = "\x1b[H\x1b[2J"

type statOptions struct {
	filters  []string
	all      bool
	value    bool
	drawMap  bool
	watch    bool
	interval time.Duration
	version  bool

	address   string
	tokenFile string
	timeout   time.Duration
	patience  patienceFlag
}

func newStatCommand(app *application) *cobra.Command {
	var options statOptions

	command := &cobra.Command{
		Use:   "stat [BOOK-PATH...]",
		Short: "Show fill, hit ratios, device state and counters",
		Long: `Shows how full the books and stores are, their journals, fragmentation and state,
and the hit ratios. It asks the running server, at --admin or at the
configuration's admin address.

If no server listens at the configuration's address, it reads the books instead.
When they show that the server is stopped, the traffic and memory counters are 0.
When a server may be running, those counters are unknown: they are left out, and
asking for them alone is an error. If a book cannot be read, stat shows the others
and exits with 1.

RESERVE is free space in long runs. A server reports the runs that it holds ready
for writers; without a server, all long runs count. FRAGMENTED is free space in
short runs.

-f, --all, --value and --json give the counters, which mse-counters(7) describes.
The JSON has the shape of "varnishstat -j".

Called as varnishstat, the binary is this command, for collectors that run that
program. It then prints no warnings, and fails if no server answers.`,
		Example: `  mse stat -c mse.toml --watch
  mse stat -c mse.toml -f 'MSE4_STORE.*.g_bytes_*'
  mse stat -c mse.toml -f MAIN.n_object --value
  mse stat -c mse.toml --map
  mse stat --admin cache1:9130 --token-file token -j`,
		RunE: func(command *cobra.Command, args []string) error {
			return runStat(command.Context(), app, options, args)
		},
	}

	flags := command.Flags()
	flags.StringArrayVarP(&options.filters, "filter", "f", nil, "list the counters that match `GLOB`, or with a leading ^ leave them out; may repeat")
	flags.BoolVarP(&options.all, "all", "1", false, "list every counter")
	flags.BoolVar(&options.value, "value", false, "print only the number of the one counter that -f selects")
	flags.BoolVar(&options.drawMap, "map", false, "draw which parts of each store are in use")
	flags.BoolVarP(&options.watch, "watch", "w", false, "repeat until interrupted")
	flags.DurationVar(&options.interval, "interval", time.Second, "the `DURATION` between repeats")
	flags.BoolVarP(&app.json, "json", "j", false, "print the counters as JSON")
	flags.StringVar(&options.address, "admin", "", "ask the server at `ADDR`, a socket's path or host:port, and read no books")
	flags.StringVar(&options.tokenFile, "token-file", "", "read the token for a TCP address from `FILE`")
	flags.DurationVar(&options.timeout, "timeout", 30*time.Second, "give up on a server that has not answered after `DURATION`")
	flags.VarP(&options.patience, "wait", "t", `wait this long for a server to start listening; "off" for no limit`)
	flags.BoolVarP(&options.version, "format-version", "V", false, "print the version of varnishstat whose JSON this is")
	app.addInstanceFlag(flags, command.Name())

	command.MarkFlagsMutuallyExclusive("map", "value")
	command.MarkFlagsMutuallyExclusive("map", "filter")
	cobra.CheckErr(command.RegisterFlagCompletionFunc("filter", cobra.NoFileCompletions))

	return command
}

func runStat(ctx context.Context, app *application, options statOptions, args []string) error {
	if err := options.check(); err != nil {
		return err
	}

	if options.version {
		return printFormatVersion(app)
	}

	// Some collectors read standard error as part of the JSON.
	app.quiet = app.quiet || app.calledAs == calledVarnishstat

	source, err := newStatSource(app, options, args)
	if err != nil {
		return err
	}

	source.awaitServer(ctx, options.patience)

	first, err := source.take(ctx)
	if err != nil {
		return err
	}

	if !first.live && len(source.books.InUse()) > 0 {
		app.warnf("a server is using the books but does not answer at serve.admin, so this is read from the books, without its traffic and memory")
	}

	if options.watch {
		return watchStat(ctx, app, options, first, source)
	}

	if err := printSnapshot(app, options, first, snapshot{}); err != nil || first.Unreadable == nil {
		return err
	}

	return fmt.Errorf("%w\nthe figures leave out what could not be read", first.Unreadable)
}

// watchStat repeats until it is interrupted. An unreadable book does not stop it, as the book may come back.
func watchStat(ctx context.Context, app *application, options statOptions, now snapshot, source *statSource) error {
	var previous snapshot

	for {
		if !app.json && !options.value && isTerminal(app.stdout) {
			fmt.Fprint(app.stdout, clearScreen)
		}

		if err := printSnapshot(app, options, now, previous); err != nil {
			return err
		}

		select {
		case <-time.After(options.interval):
		case <-ctx.Done():
			return nil
		}

		next, err := source.take(ctx)
		if ctx.Err() != nil {
			return nil
		}

		if err != nil {
			return err
		}

		previous, now = now, next
	}
}

func (o statOptions) check() error {
	for _, filter := range o.filters {
		if _, err := path.Match(filter, ""); err != nil {
			return usageErrorf("-f %s: %w", filter, err)
		}
	}

	switch {
	case o.value && len(o.filters) == 0:
		return usageErrorf("--value needs -f with the name of a counter")
	case o.interval <= 0:
		return usageErrorf("--interval must be above 0")
	case o.timeout <= 0:
		return usageErrorf("--timeout must be above 0")
	}

	return nil
}

func printSnapshot(app *application, options statOptions, now, previous snapshot) error {
	switch {
	case options.drawMap:
		return printMaps(app, now.Maps)
	case options.all || len(options.filters) > 0 || app.json:
		return printCounters(app, options, now)
	}

	return printSummary(app, now, previous)
}
