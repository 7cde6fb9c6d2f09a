package cmd

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/bench"
	"mse/pkg/proxy"
)

func newBenchCommand(app *application) *cobra.Command {
	command := &cobra.Command{
		Use:   "bench",
		Short: "Plan capacity, and measure the engine, a drive or a server",
		Long: `Answers how large a store, a book and the memory must be, and whether a drive or
a server is fast enough, from your own traffic and with the engine's own code.

None of these commands reads the configuration. They work in scratch files of
their own and remove them. On Ctrl-C they report what they have, and exit with 1.`,
		Example: `  # From an access log to a configuration
  mse bench plan access.log --hit-ratio 0.9

  # Is this drive fast enough?
  mse bench device /srv/cache`,
	}

	command.AddCommand(
		newBenchTraceCommand(app),
		newBenchPlanCommand(app),
		newBenchEngineCommand(app),
		newBenchDeviceCommand(app),
		newBenchHTTPCommand(app),
	)

	return command
}

// benchProgress shows a bar for each step of a benchmark. Call finish before printing.
func (app *application) benchProgress() (report bench.Progress, finish func()) {
	const resolution = 1000

	var (
		bar     progress
		current string
	)

	report = func(step string, done, total int64) {
		if step != current {
			bar.finish()
			bar, current = app.newProgress(step, min(total, 1)*resolution, inItems), step
		}

		// The steps count in units of their own, and a full bar would vanish.
		if total > 0 {
			done = min(int64(float64(done)/float64(total)*resolution), resolution-1)
		}

		bar.update(done, 0)
	}

	return report, func() { bar.finish() }
}

// printReport prints what a benchmark has measured, if anything.
func printReport[T any](app *application, report *T, printTable func(*application, *T) error) error {
	switch {
	case report == nil:
		return nil
	case app.json:
		return app.printJSON(report)
	default:
		return printTable(app, report)
	}
}

// openTrace opens a file, or standard input for "-".
func (app *application) openTrace(path string) (*bench.TraceInput, io.Closer, error) {
	if path == "-" {
		return &bench.TraceInput{Name: "standard input", Reader: app.stdin}, io.NopCloser(nil), nil
	}

	file, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}

	return &bench.TraceInput{Name: path, Reader: file}, file, nil
}

func (app *application) noteTrace(name string, summary bench.TraceSummary) {
	app.notef("%s: %d requests for %s, read as %s", name, summary.Requests, humanSize(summary.Bytes), summary.Format)

	for _, skip := range summary.Skipped {
		app.notef("%s: skipped: %s", name, skip)
	}
}

// syntheticMeta is a static file's usual headers as serve keeps them, so that
// they count in every figure and serve can use a cache that a benchmark has filled.
func syntheticMeta() []byte {
	now := time.Now().UTC().Format(http.TimeFormat)

	return proxy.Meta(http.Header{
		"Cache-Control": {"public, max-age=31536000"},
		"Content-Type":  {"application/octet-stream"},
		"Date":          {now},
		"Etag":          {`"0123456789abcdef"`},
		"Last-Modified": {now},
		"Server":        {"mse-bench"},
	})
}

// refuseUnless is a usage error if one of the flags is given where it has no effect.
func refuseUnless(command *cobra.Command, applies bool, reason string, flags ...string) error {
	for _, name := range flags {
		if !applies && command.Flags().Changed(name) {
			return usageErrorf("--%s %s", name, reason)
		}
	}

	return nil
}

func humanRatio(ratio float64) string {
	return fmt.Sprintf("%.1f%%", 100*ratio)
}

func humanRate(perSecond float64) string {
	if perSecond < 100 {
		return fmt.Sprintf("%.1f", perSecond)
	}

	return fmt.Sprintf("%.0f", perSecond)
}

func humanMicroseconds(microseconds float64) string {
	switch {
	case microseconds < 100:
		return fmt.Sprintf("%.1fus", microseconds)
	case microseconds < 1e3:
		return fmt.Sprintf("%.0fus", microseconds)
	case microseconds < 1e6:
		return fmt.Sprintf("%.2fms", microseconds/1e3)
	default:
		return fmt.Sprintf("%.2fs", microseconds/1e6)
	}
}

var throughputHeaders = []string{">OPS/S", ">BYTES/S", ">CPU/OP", ">p50", ">p99", ">p99.9"}

func throughputCells(t bench.Throughput) []string {
	return []string{
		humanRate(t.OperationsPerSecond), humanSize(int64(t.BytesPerSecond)), humanMicroseconds(t.ProcessorTime),
		humanMicroseconds(t.P50), humanMicroseconds(t.P99), humanMicroseconds(t.P999),
	}
}
