package cmd

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/inspect"
)

const clearScreen = "\x1b[H\x1b[2J"

type statOptions struct {
	filters  []string
	all      bool
	value    bool
	drawMap  bool
	watch    bool
	interval time.Duration
	instance string
}

// snapshot is the state of a cache at one moment.
type snapshot struct {
	inspect.State
	time time.Time
	live bool // from a running server
}

func newStatCommand(app *application) *cobra.Command {
	var options statOptions

	command := &cobra.Command{
		Use:   "stat [BOOK-PATH...]",
		Short: "Show fill, hit ratios, device state and counters",
		Long: `Shows how full the books and stores are, their journals, fragmentation and state,
and the hit ratios. It asks the running server through its admin address. Where
there is none it reads the books, and the counters of traffic and memory are 0.

-f, --all, --value and --json give the counters, which mse-counters(7) describes.
The JSON has the shape of "varnishstat -j".`,
		Example: `  mse stat -c mse.toml --watch
  mse stat -c mse.toml -f 'MSE4_STORE.*.g_bytes_*'
  mse stat -c mse.toml -f MAIN.n_object --value
  mse stat -c mse.toml --map`,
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
	flags.StringVarP(&options.instance, "name", "n", "", "use the statelog of the instance `NAME`")

	command.MarkFlagsMutuallyExclusive("map", "value")
	command.MarkFlagsMutuallyExclusive("map", "filter")

	return command
}

func runStat(ctx context.Context, app *application, options statOptions, args []string) error {
	if err := options.check(); err != nil {
		return err
	}

	inspector, config, err := app.newInspector(args)
	if err != nil {
		return err
	}

	inspector.Instance = options.instance

	for previous := (snapshot{}); ; {
		now, err := takeSnapshot(ctx, inspector, config.Serve, options.drawMap)
		if options.watch && ctx.Err() != nil {
			return nil
		}

		if err != nil {
			return err
		}

		if options.watch && !app.json && !options.value && isTerminal(app.stdout) {
			fmt.Fprint(app.stdout, clearScreen)
		}

		if !now.live && previous.time.IsZero() && len(inspector.InUse()) > 0 {
			app.warnf("a server has the books but does not answer at serve.admin, so this is read from the books")
		}

		if err := printSnapshot(app, options, now, previous); err != nil || !options.watch {
			return err
		}

		select {
		case <-time.After(options.interval):
			previous = now
		case <-ctx.Done():
			return nil
		}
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
	}

	return nil
}

func takeSnapshot(ctx context.Context, inspector inspect.Inspector, settings conf.Serve, withMaps bool) (snapshot, error) {
	taken := snapshot{time: time.Now()}

	client, err := admin.ClientFor(settings)
	if err == nil {
		taken.State, err = askServer(ctx, client, withMaps)
		taken.live = err == nil
	}

	if errors.Is(err, admin.ErrNoAddress) || errors.Is(err, admin.ErrNotRunning) {
		taken.State, err = inspector.State(ctx, mapCells)
	}

	return taken, err
}

func askServer(ctx context.Context, client *admin.Client, withMaps bool) (state inspect.State, err error) {
	status, err := client.Status(ctx)
	if err != nil {
		return state, err
	}

	state.Devices = status.Devices

	if withMaps {
		state.Maps, err = client.Occupancy(ctx, mapCells)
	} else {
		state.Counters, err = client.Counters(ctx)
	}

	return state, err
}

func printSnapshot(app *application, options statOptions, now, previous snapshot) error {
	if options.drawMap {
		return printMaps(app, now.Maps)
	}

	samples := slices.DeleteFunc(slices.Clone(now.Counters), func(sample counter.Sample) bool { return !options.selects(sample.FullName()) })

	switch filters := strings.Join(options.filters, " "); {
	case len(samples) == 0:
		return fmt.Errorf("no counter matches %s; list them with `mse stat --all`", filters)
	case options.value && len(samples) > 1:
		return fmt.Errorf("--value needs one counter, and %d match %s, such as %s", len(samples), filters, samples[0].FullName())
	case options.value:
		_, err := fmt.Fprintln(app.stdout, samples[0].Value)

		return err
	case app.json:
		return printCountersJSON(app, samples, now.time, options.watch)
	case options.all || len(options.filters) > 0:
		return newListing(app, false, func(sample counter.Sample) []string {
			return []string{sample.FullName(), fmt.Sprint(sample.Value), sample.Description}
		}, "NAME", ">VALUE", "DESCRIPTION").all(samples)
	}

	return printSummary(app, now, previous)
}

func (o statOptions) selects(name string) bool {
	included, anyInclusion := false, false

	for _, filter := range o.filters {
		glob, exclusion := strings.CutPrefix(filter, "^")
		matches, _ := path.Match(glob, name) // check has tried the globs

		if exclusion && matches {
			return false
		}

		included, anyInclusion = included || matches, anyInclusion || !exclusion
	}

	return included || !anyInclusion
}

func printCountersJSON(app *application, samples []counter.Sample, at time.Time, oneLine bool) error {
	type entry struct {
		Description string         `json:"description"`
		Flag        string         `json:"flag"`
		Format      counter.Format `json:"format"`
		Value       int64          `json:"value"`
	}

	type document struct {
		Version   int              `json:"version"`
		Timestamp string           `json:"timestamp"`
		Counters  map[string]entry `json:"counters"`
	}

	result := document{Version: 1, Timestamp: at.Format("2006-01-02T15:04:05"), Counters: map[string]entry{}}

	for _, sample := range samples {
		flag := "c"
		if sample.Gauge {
			flag = "g"
		}

		result.Counters[sample.FullName()] = entry{sample.Description, flag, sample.Format, sample.Value}
	}

	if oneLine {
		return printJSONLines(app, []document{result})
	}

	return app.printJSON(result)
}
