package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/aio"
	"mse/pkg/bench"
	"mse/pkg/conf"
	"mse/pkg/format"
)

const (
	maxWorkers = 4096
	maxCycles  = 10_000
)

type benchEngineOptions struct {
	bench.EngineOptions
	sizes       mixesFlag
	preloadOnly bool
}

func newBenchEngineCommand(app *application) *cobra.Command {
	options := benchEngineOptions{
		EngineOptions: bench.EngineOptions{Store: conf.GiB, Memory: 256 * conf.MiB, AIOEngine: aio.Auto, Cycles: 1, Workers: 16},
	}

	command := &cobra.Command{
		Use:   "engine",
		Short: "Put synthetic load on a real book and store",
		Long: `Runs the engine in this process, without HTTP, on a scratch book and store. An
operation reads an object and verifies all of it, and writes it after a miss.

--sizes may repeat. Each --sizes is a phase, with its own objects and an equal part
of the run. With --cycles the phases alternate. The report has a row for each phase
and each tenth of the run:

  FILL       bytes of live bodies, divided by the store's size
  AMP        bytes written to the store, divided by the bytes of bodies admitted
  PAYLOAD    the share of --memory that holds cached objects
  RESIDENT   the peak resident size of the process

--keep leaves the cache in a folder that the other commands take as --data. It holds
the objects that "mse bench http --synthetic" requests from the host bench.test.`,
		Example: `  # Skewed reads with some writes
  mse bench engine --dir /srv/cache --objects 50000 --write-share 0.1

  # Random reads from the drive
  mse bench engine --sizes 4k --objects 200000 --skew 0 --preload --read-only --memory 4m --fixed-memory --concurrency 64

  # Overwrite the store ten times, alternating small and large objects
  mse bench engine --store 256m --sizes 5k --sizes 1m --cycles 10 --scan 1 --bytes 2560m

  # A cache of a million objects
  mse bench engine --keep million --sizes 100 --objects 1e6 --preload-only`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return runBenchEngine(command, app, options) },
	}

	addEngineCacheFlags(command, &options)
	addEngineLoadFlags(command, &options)

	return command
}

func addEngineCacheFlags(command *cobra.Command, options *benchEngineOptions) {
	flags := command.Flags()
	flags.StringVar(&options.Keep, "keep", "", "make the cache in `DIR`, and leave it there")
	flags.BoolVarP(&options.Force, "force", "f", false, "reuse the cache that is already in the --keep folder, with its existing sizes")
	flags.Var((*sizeFlag)(&options.Store), "store", "size of the store")
	flags.Var((*sizeFlag)(&options.Book), "book", "size of the book (default enough for the objects)")
	flags.Var((*sizeFlag)(&options.Memory), "memory", "memory_target, which bounds this whole process")
	flags.BoolVar(&options.FixedMemory, "fixed-memory", false, "apply --memory to the cached objects only, not to the process")
	addFolderFlag(command, &options.Folder, ".", "put the scratch book and store in `DIR`")
	addPolicyFlag(command, &options.Policy)
	addChoiceFlag(command, &options.AIOEngine, "aio-engine", "I/O engine", aio.Auto, aio.Uring, aio.Classic)
	command.MarkFlagsMutuallyExclusive("keep", "dir")
	cobra.CheckErr(command.MarkFlagDirname("keep"))
}

func addEngineLoadFlags(command *cobra.Command, options *benchEngineOptions) {
	addTrafficFlags(command, &options.Traffic, &options.sizes)

	flags := command.Flags()
	flags.Var((*sizeFlag)(&options.WorkingSet), "working-set", "bytes of each phase's objects, in place of --objects")
	flags.Var(numberIn(&options.Cycles, 1, maxCycles), "cycles", "how many times each phase runs")
	flags.Var(numberIn(&options.WriteShare, 0, 1), "write-share", "share of operations that replace their object without reading it")
	flags.BoolVar(&options.ReadOnly, "read-only", false, "write nothing after a miss")
	flags.Var(numberIn(&options.Workers, 1, maxWorkers), "concurrency", "operations at once")
	flags.BoolVar(&options.Preload, "preload", false, "write every object once before the run")
	flags.BoolVar(&options.preloadOnly, "preload-only", false, "write every object once, and skip the run")
	flags.BoolVar(&options.Restart, "restart", false, "close and open the engine before the run, which empties its memory")
	flags.Var((*durationFlag)(&options.Duration), "duration", "length of the run (default 10s)")
	flags.Var(numberIn(&options.Operations, 1, maxCount), "operations", "length of the run, in operations")
	flags.Var((*sizeFlag)(&options.Bytes), "bytes", "length of the run, in bytes of bodies written")
	command.MarkFlagsMutuallyExclusive("duration", "operations", "bytes", "preload-only")
	command.MarkFlagsMutuallyExclusive("objects", "working-set")
	command.MarkFlagsMutuallyExclusive("read-only", "write-share")
}

// complete checks the flags against each other, and fills in what follows from them.
func (o *benchEngineOptions) complete(command *cobra.Command) error {
	o.Phases = o.sizes.orDefault()
	o.Preload = o.Preload || o.preloadOnly

	if o.Duration == 0 && o.Operations == 0 && o.Bytes == 0 && !o.preloadOnly {
		o.Duration = defaultLoadDuration
	}

	if o.FixedMemory && o.Memory < conf.MiB {
		return usageErrorf("--memory is at least 1m")
	}

	if _, err := conf.ParseMemoryTarget(conf.FormatSize(o.Memory)); err != nil && !o.FixedMemory {
		return usageErrorf("--memory: %v; with --fixed-memory it may be less", err)
	}

	if o.Book > 0 && o.Book < format.MinBookSize {
		return usageErrorf("--book is at least %s", conf.FormatSize(format.MinBookSize))
	}

	keepsWriting := o.WriteShare > 0 || o.Traffic.Scan > 0 && !o.ReadOnly

	return cmp.Or(
		checkStoreSizes([]int64{o.Store}),
		refuseZero(command, "book", "working-set", "bytes"),
		refuseUnless(command, !o.preloadOnly, "needs a run, which --preload-only leaves out",
			"cycles", "skew", "scan", "write-share", "read-only", "restart"),
		refuseUnless(command, keepsWriting, "needs --scan or --write-share, or the run may never write that much", "bytes"),
		refuseUnless(command, o.Keep != "", "needs --keep", "force"))
}

func runBenchEngine(command *cobra.Command, app *application, options benchEngineOptions) error {
	if err := options.complete(command); err != nil {
		return err
	}

	progress, finish := app.benchProgress()
	options.Progress = progress
	options.Meta = syntheticMeta()
	options.Logger = app.toolLogger()

	report, err := bench.LoadEngine(command.Context(), options.EngineOptions)
	finish()

	if report != nil {
		warnOfKeptSize(command, app, "store", options.Store, report.Store)
		warnOfKeptSize(command, app, "book", options.Book, report.Book)
	}

	return errors.Join(err, printReport(app, report, printEngineReport))
}

func warnOfKeptSize(command *cobra.Command, app *application, device string, asked, actual int64) {
	if command.Flags().Changed(device) && asked/format.BlockSize != actual/format.BlockSize {
		app.warnf("--%s had no effect: the kept %s has %s", device, device, shortSize(actual))
	}
}

func printEngineReport(app *application, report *bench.EngineReport) error {
	app.notef("store %s, book %s, memory %s", shortSize(report.Store), shortSize(report.Book), shortSize(report.Memory))

	table := app.newTable(slices.Concat([]string{"PART"}, throughputHeaders,
		[]string{">MEMORY", ">DISK", ">MISS", ">AMP", ">FILL", ">PAYLOAD", ">RESIDENT"})...)

	row := func(name string, result *bench.EngineResult) {
		if result != nil && result.Operations > 0 {
			table.row(slices.Concat([]string{name}, throughputCells(result.Throughput), []string{
				humanRatio(result.MemoryHitRatio), humanRatio(result.DiskHitRatio), humanRatio(result.MissRatio),
				fmt.Sprintf("%.2f", result.WriteAmplification), humanRatio(result.Fill),
				humanRatio(result.PayloadShare), human.Size(result.PeakResident),
			})...)
		}
	}

	row("preload", report.Preload)

	for i := range report.Tenths {
		row(fmt.Sprint("tenth ", i+1), &report.Tenths[i])
	}

	if len(report.Phases) > 1 {
		for i, phase := range report.Phases {
			row("sizes "+phase.Sizes, &report.Phases[i])
		}
	}

	row("total", &report.EngineResult)

	if err := table.flush(); err != nil {
		return err
	}

	return printEngineTotals(app, report)
}

func printEngineTotals(app *application, report *bench.EngineReport) error {
	total := &report.EngineResult
	if total.Operations == 0 && report.Preload != nil {
		total = report.Preload
	}

	_, err := fmt.Fprintf(app.stdout, "\n%s in %.1f s. The store was read %s, and holds %s.\n"+
		"%s of bodies admitted; %s written to the store and %s to the book; %s in memory only, %d refused.\n",
		human.Count(total.Operations, "operation"), total.Seconds, human.Count(total.StoreReads, "time"), human.Count(total.Objects, "object"),
		human.Size(total.AdmittedBytes), human.Size(total.StoreBytes), human.Size(total.BookBytes),
		human.Count(total.Unpersisted, "object"), total.Refused)

	return err
}
