package cmd

import (
	"context"
	"net/http"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/proxy"
)

func newBenchCommand(app *application) *cobra.Command {
	command := &cobra.Command{
		Use:   "bench",
		Short: "Plan capacity, and measure the engine, a drive or a server",
		Long: `Answers how large a store, a book and the memory must be, and whether a drive or
a server is fast enough, from your own traffic and with the engine's own code.

None of these commands reads the configuration. They work in scratch files of
their own and remove them. On Ctrl-C they report the results so far, and exit
with 1.`,
		Example: `  # From an access log to a configuration
  mse bench plan access.log --hit-ratio 0.9

  # Is this drive fast enough?
  mse bench device /srv/cache`,
		PersistentPreRun: func(command *cobra.Command, _ []string) { interruptOnHangup(command) },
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

// interruptOnHangup treats SIGHUP like Ctrl-C, so that the scratch files are removed when the
// terminal closes. Under nohup the benchmark continues.
func interruptOnHangup(command *cobra.Command) {
	if signal.Ignored(syscall.SIGHUP) {
		return
	}

	ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGHUP)
	context.AfterFunc(command.Context(), stop)
	command.SetContext(ctx)
}

// syntheticMeta returns the typical headers of a static file, encoded as serve stores them. With
// these, headers count in every figure, and serve can use a cache that a benchmark has filled.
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
