package cmd

import (
	"cmp"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"mse/internal/report"
	"mse/pkg/bench"
	"mse/pkg/conf"
)

const (
	typicalHeaderSize = 300
	maxHeaderSize     = 64 * conf.KiB
	fewestSampled     = 1000
	mostSampled       = 1e9
)

type benchPlanOptions struct {
	bench.PlanOptions
	objectSize int64
	files      planFiles
	syntax     bench.TraceSyntax
}

func newBenchPlanCommand(app *application) *cobra.Command {
	options := benchPlanOptions{PlanOptions: bench.PlanOptions{HeaderSize: typicalHeaderSize, SampleObjects: bench.DefaultSampleObjects}}

	command := &cobra.Command{
		Use:   "plan [FILE...]",
		Short: "Size a store, a book and the memory from an access log",
		Long: `Simulates caches of many sizes on a trace or access log, with the engine's own
eviction and its costs for each object. It prints the hit ratios, the origin's
traffic and the drive's writes against the sizes of the store and the memory.
Each FILE is anything that "mse bench trace" reads, or - for standard input.
Several files are merged in the order of their times.

With --hit-ratio or --byte-hit-ratio it prints the configuration of the smallest
cache that reaches the ratio, or says that no size does. With --disk it prints a
configuration for a store of that size. With --disk and --object-size it needs
no FILE.

The caches start empty, so every object's first request is a miss, and objects
never expire. A large trace is sampled by the hash of its keys. A 206 response counts
only if its range is logged; if over half of the bytes are left out for that reason,
the plan recommends nothing.`,
		Example: `  # The curves, also as a page
  mse bench plan access.log --html plan.html

  # A configuration that serves 90% of the requests
  mse bench plan access.log* --hit-ratio 0.9 --output mse.toml

  # With no log
  mse bench plan --disk 2t --object-size 100k`,
		Args: cobra.ArbitraryArgs,
		RunE: func(command *cobra.Command, args []string) error { return runBenchPlan(command, app, options, args) },
	}

	flags := command.Flags()
	flags.Var(numberIn(&options.HitRatio, 0, 1), "hit-ratio", "share of the requests to serve, as 0.95 or 95%")
	flags.Var(numberIn(&options.ByteHitRatio, 0, 1), "byte-hit-ratio", "share of the bytes to serve")
	flags.Var((*sizeFlag)(&options.Disk), "disk", "size of the store")
	flags.Var((*sizeFlag)(&options.objectSize), "object-size", "mean size of a body, in place of FILE")
	flags.Var((*sizeFlag)(&options.HeaderSize), "header-size", "mean size of a response's headers")
	flags.Var((*sizesFlag)(&options.Stores), "capacity", "store sizes to show, in place of the whole range")
	flags.Var((*durationFlag)(&options.Duration), "duration", "time that the trace covers, instead of its timestamps")
	flags.Var(numberIn(&options.SampleObjects, fewestSampled, mostSampled), "sample-objects", "sample the trace if it has more objects than this")
	flags.StringVar(&options.files.html, "html", "", "also write the plan to `FILE`, as one page with charts")
	flags.StringVarP(&options.files.configuration, "output", "o", "", "also write the recommended configuration to `FILE`")
	flags.BoolVarP(&options.files.force, "force", "f", false, "let --html and --output replace a file")
	addFolderFlag(command, &options.Folder, "", "put the scratch file in `DIR` (default $TMPDIR)")
	addPolicyFlag(command, &options.Policy)
	addSyntaxFlags(command, &options.syntax)

	return command
}

// complete checks the flags against each other, and fills in what follows from them.
func (o *benchPlanOptions) complete(command *cobra.Command, hasTrace bool) error {
	hasGoal := o.HitRatio > 0 || o.ByteHitRatio > 0

	if !hasTrace && (o.Disk == 0 || !command.Flags().Changed("object-size")) {
		return usageErrorf("name a trace or access log, or give --disk and --object-size")
	}

	if o.HeaderSize > maxHeaderSize {
		return usageErrorf("--header-size is at most %s", conf.FormatSize(maxHeaderSize))
	}

	if !hasTrace && o.objectSize > o.Disk/2 {
		return usageErrorf("--object-size is more than half of --disk")
	}

	stores := o.Stores
	if command.Flags().Changed("disk") {
		stores = append(slices.Clip(stores), o.Disk)
	}

	return cmp.Or(
		checkStoreSizes(stores),
		refuseZero(command, "hit-ratio", "byte-hit-ratio"),
		refuseUnless(command, hasTrace, "needs a trace", "hit-ratio", "byte-hit-ratio", "capacity", "duration", "sample-objects", "dir",
			"log-format", "field"),
		refuseUnless(command, !hasTrace, "does not go with a trace, which has the sizes", "object-size"),
		refuseUnless(command, !hasGoal, "does not go with a hit ratio, which decides the store's size", "disk"),
		refuseUnless(command, hasGoal || o.Disk > 0, "needs --hit-ratio, --byte-hit-ratio or --disk", "output"),
		refuseUnless(command, o.files.html != "" || o.files.configuration != "", "needs --html or --output", "force"),
		o.files.check())
}

func runBenchPlan(command *cobra.Command, app *application, options benchPlanOptions, args []string) error {
	if err := options.complete(command, len(args) > 0); err != nil {
		return err
	}

	if len(args) == 0 {
		return runBenchArithmetic(app, options)
	}

	input := app.traceInput(args, &options.syntax)

	progress, finish := app.benchProgress()
	options.Progress = progress

	plan, err := bench.MakePlan(command.Context(), input, options.PlanOptions)
	finish()

	if plan == nil {
		return err
	}

	app.noteTrace(input.Name, plan.TraceSummary)
	noteMissingTimes(app, input.Name, plan)

	// An interrupted plan covers only part of the trace: show it, but write no configuration from it.
	configuration := ""
	if plan.Recommendation != nil && !plan.Interrupted {
		configuration = plan.Recommendation.Configuration
	}

	if app.json {
		app.warnLeftOut(plan.TraceSummary)
	}

	page := func(style pageStyle) *report.Page { return style.planPage(input.Name, plan) }

	return errors.Join(err, options.deliver(app, plan, page, configuration))
}

func runBenchArithmetic(app *application, options benchPlanOptions) error {
	sizes, err := bench.SizeByArithmetic(bench.ArithmeticOptions{
		Store:      options.Disk,
		ObjectSize: options.objectSize,
		HeaderSize: options.HeaderSize,
		Policy:     options.Policy,
	})
	if err != nil {
		return err
	}

	document := struct {
		Recommendation bench.CacheSizes `json:"recommendation"`
	}{sizes}

	page := func(style pageStyle) *report.Page { return style.arithmeticPage(sizes, options.objectSize) }

	return options.deliver(app, document, page, sizes.Configuration)
}

func noteMissingTimes(app *application, name string, plan *bench.Plan) {
	const advice = "so there are no figures for a day; --duration gives the time that it covers"

	switch {
	case plan.Days > 0:
	case plan.UntimedLine > 0:
		app.notef("%s: line %d has no time in a form such as 2024-01-31T10:00:00Z, %s", name, plan.UntimedLine, advice)
	default:
		app.notef("%s: its times are all equal, or may not be seconds, %s", name, advice)
	}
}

// deliver prints the plan and writes the files that were asked for.
func (o *benchPlanOptions) deliver(app *application, document any, page func(pageStyle) *report.Page, configuration string) error {
	var err error

	if app.json {
		err = app.printJSON(document)
	} else {
		err = printPage(app, page(terminalStyle))
	}

	return errors.Join(err, o.files.writePage(page(htmlStyle)), o.files.writeConfiguration(configuration))
}
