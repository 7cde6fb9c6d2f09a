package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/aio"
	"mse/pkg/bench"
	"mse/pkg/conf"
)

const maxDeviceDepth = 65536

func newBenchDeviceCommand(app *application) *cobra.Command {
	options := bench.DeviceOptions{Duration: time.Second, Seed: 1}

	command := &cobra.Command{
		Use:   "device [PATH]",
		Short: "Measure a drive, and suggest settings for it",
		Long: `Measures sequential and random reads and writes and the latency of a sync, under
both I/O engines, and ends with the settings that suit a store on that drive.

PATH is a folder on the drive, by default the current one. The tests run in a
scratch file there. An existing file or block device is only read, unless
--force is given; one that is mounted or in use is never written.

If the drive has its own cache, choose a --size and a --duration that exhaust it.`,
		Example: `  # All tests, in a scratch file
  mse bench device /srv/cache

  # One test, reading a raw device
  mse bench device /dev/nvme1n1 --test randread --block-size 4k --depth 64 --duration 10s`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			err := cmp.Or(
				refuseUnless(command, len(args) == 0, "and PATH both name the location: give one", "dir"),
				refuseZero(command, "size", "block-size"),
			)
			if err != nil {
				return err
			}

			if len(args) > 0 {
				options.Path = args[0]
			}

			return runBenchDevice(command, app, options)
		},
	}

	flags := command.Flags()
	addFolderFlag(command, &options.Path, ".", "put the scratch file in `DIR`")
	flags.Var((*sizeFlag)(&options.Size), "size", "size of the area to use (default 1g for a scratch file, else the whole file or device)")
	flags.Var((*durationFlag)(&options.Duration), "duration", "length of each test")
	flags.Var((*sizeFlag)(&options.BlockSize), "block-size", "size of each request, in place of the standard ones")
	flags.Var(numberIn(&options.Depth, 1, maxDeviceDepth), "depth", "requests in flight, in place of the standard numbers")
	flags.Uint64Var(&options.Seed, "seed", options.Seed, "random seed: the same `N` gives the same offsets")
	flags.BoolVarP(&options.Force, "force", "f", false, "write to an existing file or device, which destroys what it holds")
	addChoicesFlag(command, &options.Patterns, "test", "run only these tests", bench.DevicePatterns()...)
	addChoicesFlag(command, &options.Engines, "aio-engine", "use only this engine", aio.Uring, aio.Classic)

	return command
}

func runBenchDevice(command *cobra.Command, app *application, options bench.DeviceOptions) error {
	progress, finish := app.benchProgress()
	options.Progress = progress
	options.Path = cmp.Or(options.Path, ".")

	report, err := bench.MeasureDevice(command.Context(), options)
	finish()

	return errors.Join(err, printReport(app, report, printDeviceReport))
}

func printDeviceReport(app *application, report *bench.DeviceReport) error {
	for _, note := range report.Notes {
		app.notef("%s", note)
	}

	table := app.newTable(slices.Concat([]string{"TEST", ">BLOCK", ">DEPTH", "ENGINE"}, throughputHeaders)...)

	for _, result := range report.Results {
		test := []string{string(result.Pattern), conf.FormatSize(result.BlockSize), fmt.Sprint(result.Depth), string(result.Engine)}
		table.row(slices.Concat(test, throughputCells(result.Throughput))...)
	}

	if err := table.flush(); err != nil || report.Suggested == nil {
		return err
	}

	settings := report.Suggested
	_, err := fmt.Fprintf(app.stdout, "\n# Suggested for a store on this drive\naio_engine = %q\naio_requests = %d\naio_queue_length = %d\n",
		settings.Engine, settings.Requests, settings.QueueLength)

	return err
}
