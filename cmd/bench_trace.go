package cmd

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/bench"
	"mse/pkg/conf"
)

func newBenchTraceCommand(app *application) *cobra.Command {
	var (
		options bench.ReplayOptions
		syntax  bench.TraceSyntax
	)

	command := &cobra.Command{
		Use:   "trace FILE...",
		Short: "Replay a trace or access log, and count the misses",
		Long: `Replays a trace on a cache of each --capacity. By default only the eviction policy
runs, on the sizes of the bodies. --engine runs a real store of that size, so that
headers, the reserve and fragmentation count, and verifies every hit. It also reports
the fill (bytes of live bodies, divided by the store's size) and the write
amplification (bytes written to the store, divided by the bytes of bodies admitted).

--admit replays each capacity with each of the given values of a store's admit
setting, and adds the bytes written. Under second-request the memory cache holds the
objects that were asked for once, so its size matters: --memory sets it.

Each FILE, or - for standard input, is recognised by its content, and may be
compressed with gzip or zstd. Several files are merged in the order of their times.

  access logs            Apache, nginx, varnishncsa, mse, HAProxy, Envoy, Squid and more
  W3C extended logs      IIS, CloudFront
  JSON Lines, CSV, TSV   with a key (or url) and a size (or bytes)
  webcachesim            time id size
  oracleGeneral          libCacheSim's binary records

The fields that were used are reported. A log that leaves a doubt is refused:
--log-format then gives its format, and --field says which field has which role.

GET requests with status 200 count, and with status 206 if their range is logged.
Skipped lines are reported by reason. An object has the largest size that the log
has for it; in webcachesim and oracleGeneral it keeps the size it was stored with.`,
		Example: `  # Three sizes in one pass
  mse bench trace access.log.gz --capacity 1g,10g,100g

  # A week of rotated logs, in nginx's own words
  mse bench trace access.log* --capacity 10g \
    --log-format '$host $remote_addr [$time_local] "$request" $status $request_length $bytes_sent'

  # What admit = "second-request" would save, and cost
  mse bench trace access.log.gz --capacity 10g --admit first-request,second-request

  # One size on a real store
  mse bench trace access.log.gz --capacity 1g --engine --dir /srv/cache`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return runBenchTrace(command, app, options, app.traceInput(args, &syntax))
		},
	}

	command.Flags().Var((*sizesFlag)(&options.Capacities), "capacity", "sizes of the caches")
	command.Flags().BoolVar(&options.Engine, "engine", false, "run a real store of each size")
	addFolderFlag(command, &options.Folder, ".", "put the scratch book and store in `DIR`")
	addChoicesFlag(command, &options.Admissions, "admit", "when the store takes an object", conf.AdmitFirstRequest, conf.AdmitSecondRequest)
	command.Flags().Var((*sizeFlag)(&options.Memory), "memory", "size of the memory cache (default 1/32 of the capacity, from 1m to 64m)")
	addPolicyFlag(command, &options.Policy)
	addSyntaxFlags(command, &syntax)

	return command
}

func runBenchTrace(command *cobra.Command, app *application, options bench.ReplayOptions, input bench.TraceInput) error {
	if len(options.Capacities) == 0 || slices.Contains(options.Capacities, 0) {
		return usageErrorf(`give --capacity SIZE, above zero; "mse bench plan" tries the whole range by itself`)
	}

	if err := refuseUnless(command, options.Engine, "needs --engine", "dir"); err != nil {
		return err
	}

	usesMemory := options.Engine || slices.Contains(options.Admissions, conf.AdmitSecondRequest)
	if err := refuseUnless(command, usesMemory, "needs --engine or --admit second-request", "memory"); err != nil {
		return err
	}

	if command.Flags().Changed("memory") && options.Memory < bench.LeastReplayMemory {
		return usageErrorf("--memory must be at least %s", conf.FormatSize(bench.LeastReplayMemory))
	}

	if options.Engine {
		if err := checkStoreSizes(options.Capacities); err != nil {
			return err
		}
	}

	progress, finish := app.benchProgress()
	options.Progress = progress
	options.Meta = syntheticMeta()
	options.Logger = app.toolLogger()

	results, err := bench.Replay(command.Context(), input, options)
	finish()

	if results == nil {
		return err
	}

	app.noteTrace(input.Name, results[0].TraceSummary)
	app.warnLeftOut(results[0].TraceSummary)

	if app.json {
		return errors.Join(err, printJSONLines(app, results))
	}

	return errors.Join(err, printReplayResults(app, results, len(options.Admissions) > 0))
}

func printReplayResults(app *application, results []bench.ReplayResult, showAdmission bool) error {
	headers := []string{">CAPACITY", "POLICY", ">REQUESTS", ">MISSES", ">MISS RATIO", ">MISS BYTES", ">BYTE MISS RATIO"}
	if showAdmission {
		headers = append(headers, "ADMIT", ">MEMORY", ">WRITTEN")
	}

	if results[0].ReplayedStore != nil {
		headers = append(headers, ">FILL", ">WRITE AMP", ">STORE WRITES", ">BOOK WRITES")
	}

	table := app.newTable(headers...)

	for _, result := range results {
		row := []string{
			conf.FormatSize(result.Capacity), string(result.Policy), fmt.Sprint(result.Requests),
			fmt.Sprint(result.Misses), humanRatio(result.MissRatio), fmt.Sprint(result.MissBytes), humanRatio(result.ByteMissRatio),
		}

		if showAdmission {
			row = append(row, string(result.Admit), human.Size(result.Memory), human.Size(result.WrittenBytes))
		}

		if store := result.ReplayedStore; store != nil {
			row = append(row, humanRatio(store.Fill), fmt.Sprintf("%.2f", store.WriteAmplification),
				human.Size(store.StoreBytes), human.Size(store.BookBytes))
		}

		table.row(row...)
	}

	return table.flush()
}
