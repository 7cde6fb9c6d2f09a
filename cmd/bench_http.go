package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"mse/internal/human"
	"mse/pkg/bench"
)

const (
	defaultLoadDuration = 10 * time.Second
	maxLoadConnections  = 60_000
	maxLoadRate         = 1e9
)

type benchHTTPOptions struct {
	bench.HTTPOptions
	sizes  mixesFlag
	traces []string
	syntax bench.TraceSyntax
}

func newBenchHTTPCommand(app *application) *cobra.Command {
	options := benchHTTPOptions{HTTPOptions: bench.HTTPOptions{Connections: 32, Timeout: 30 * time.Second}}

	command := &cobra.Command{
		Use:   "http [URL] [--trace FILE...]",
		Short: "Put load on a running cache",
		Long: `Sends GET requests over HTTP/1.1, as fast as possible or at a fixed --rate. At a
fixed rate, latency is measured from when a request was due, so a stall counts
against all the requests that it delayed.

With only a URL, every request is for that URL. --origin also runs a built-in
origin, for the cache to fetch from. The requests are then for synthetic objects,
every body is verified, and the hit ratio is computed from the origin's requests,
so it is right for any cache.

Without a URL, the origin runs alone until Ctrl-C. --synthetic then drives it from
another process or machine.

--trace takes the requests from a trace or access log, in order. With --origin
or --synthetic, an object of the largest logged size stands in for each key, and
for each slice of a range. Otherwise the logged paths are requested from URL's
server, and ranges are left out. "mse bench trace" describes the formats.

The exit code is 1 if a request failed or a body was wrong.`,
		Example: `  # One URL, as fast as possible
  mse bench http http://127.0.0.1:8080/index.html --duration 5s

  # Synthetic objects at a fixed rate, through a cache whose backend is 127.0.0.1:3000
  mse bench http http://127.0.0.1:8080 --origin 127.0.0.1:3000 --rate 5000

  # Yesterday's traffic
  mse bench http http://127.0.0.1:8080 --origin 127.0.0.1:3000 --trace access.log.1.gz`,
		Args:              cobra.ArbitraryArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(command *cobra.Command, args []string) error { return runBenchHTTP(command, app, options, args) },
	}

	flags := command.Flags()
	flags.Var(numberIn(&options.Connections, 1, maxLoadConnections), "connections", "connections, each with one request at a time")
	flags.Var(numberIn(&options.Rate, 0, maxLoadRate), "rate", "requests a second; 0 is as fast as possible")
	flags.Var((*durationFlag)(&options.Duration), "duration", "stop after this long (default 10s, without --requests or --trace)")
	flags.Var(numberIn(&options.Requests, 1, maxCount), "requests", "stop after this many")
	flags.Var((*durationFlag)(&options.Timeout), "timeout", "give up on a request after this long")
	flags.StringArrayVarP(&options.Headers, "header", "H", nil, "send `'NAME: VALUE'` with each request; may repeat")
	flags.BoolVarP(&options.Insecure, "insecure", "k", false, "accept any TLS certificate")
	flags.StringVar(&options.Origin, "origin", "", "run the built-in origin at `ADDR`")
	flags.BoolVar(&options.Synthetic, "synthetic", false, "request synthetic objects, whose origin runs elsewhere")
	flags.StringArrayVar(&options.traces, "trace", nil, "take the requests from `FILE`, which more files may follow; - is standard input")
	flags.BoolVar(&options.Preload, "preload", false, "request every synthetic object once before measuring")
	addTrafficFlags(command, &options.Traffic, &options.sizes)
	addSyntaxFlags(command, &options.syntax)

	return command
}

// complete checks the flags against each other, and fills in what follows from them.
func (o *benchHTTPOptions) complete(command *cobra.Command, address string) error {
	location, err := url.Parse(address)
	if err != nil || location.Hostname() == "" || location.Scheme != "http" && location.Scheme != "https" {
		return usageErrorf("%q is not a URL such as http://127.0.0.1:8080/", address)
	}

	if location.User != nil {
		return usageErrorf("give credentials with --header 'Authorization: ...', not in the URL")
	}

	for _, header := range o.Headers {
		name, value, found := strings.Cut(header, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return usageErrorf("%q is not a header such as 'Name: value'", header)
		}
	}

	if len(o.sizes) > 1 {
		return usageErrorf("give --sizes once, with commas between the sizes")
	}

	o.URL = location
	o.Sizes = o.sizes.orDefault()[0]
	o.Synthetic = o.Synthetic || o.Origin != ""

	if o.Duration == 0 && o.Requests == 0 && len(o.traces) == 0 {
		o.Duration = defaultLoadDuration
	}

	shaping := []string{"sizes", "objects", "skew", "scan", "preload"}

	return cmp.Or(
		refuseUnless(command, len(o.traces) == 0, "does not go with --trace, which gives the requests", shaping...),
		refuseUnless(command, len(o.traces) > 0, "needs --trace", "log-format", "field"),
		refuseUnless(command, o.Synthetic, "needs --origin or --synthetic", append(shaping, "seed")...))
}

func runBenchHTTP(command *cobra.Command, app *application, options benchHTTPOptions, args []string) error {
	if len(args) == 0 {
		return runBenchOrigin(command, app, options.Origin)
	}

	if len(options.traces) == 0 && len(args) > 1 {
		return usageErrorf("name one URL, not %d", len(args))
	}

	// The shell turns --trace access.log* into one value and further arguments, which may stand before the URL.
	address := max(0, slices.IndexFunc(args, func(arg string) bool { return strings.Contains(arg, "://") }))
	options.traces = slices.Concat(options.traces, args[:address], args[address+1:])

	if err := options.complete(command, args[address]); err != nil {
		return err
	}

	if len(options.traces) > 0 {
		options.Trace = new(app.traceInput(options.traces, &options.syntax))
	}

	progress, finish := app.benchProgress()
	options.Progress = progress

	report, err := bench.LoadHTTP(command.Context(), options.HTTPOptions)
	finish()

	if report == nil {
		return err
	}

	if report.Trace != nil {
		app.noteTrace(options.Trace.Name, *report.Trace)

		if options.Synthetic {
			app.warnLeftOut(*report.Trace)
		} else if report.Trace.LeftOutBytes > 0 {
			app.warnf("%s of the log's bytes are in 206 responses, which were not requested", humanRatio(report.Trace.LeftOutShare))
		}
	}

	if report.Unsent > int64(options.Connections) {
		app.warnf("the rate was not kept: %d requests were overdue at the end", report.Unsent)
	}

	return errors.Join(err, report.Failure(), printReport(app, report, printHTTPReport))
}

func runBenchOrigin(command *cobra.Command, app *application, address string) error {
	if address == "" {
		return usageErrorf("name a URL to put load on, or give --origin ADDR to run the origin alone")
	}

	err := refuseUnless(command, false, "needs a URL", "connections", "rate", "duration", "requests", "timeout",
		"header", "insecure", "synthetic", "trace", "preload", "sizes", "objects", "skew", "scan", "seed", "log-format", "field")
	if err != nil {
		return err
	}

	served, err := bench.ServeOrigin(command.Context(), address, func(address string) {
		app.notef("The origin serves http://%s/bench/ID/SIZE until Ctrl-C.", address)
	})
	if err != nil {
		return err
	}

	if app.json {
		return app.printJSON(served)
	}

	table := app.newTable(">REQUESTS", ">BYTES")
	table.row(fmt.Sprint(served.Requests), human.Size(served.Bytes))

	return table.flush()
}

func printHTTPReport(app *application, report *bench.HTTPReport) error {
	table := app.newTable("MEASURE", ">VALUE")
	table.row("seconds", fmt.Sprintf("%.2f", report.Seconds))
	table.row("requests", fmt.Sprint(report.Requests))
	table.row("requests/s", humanRate(report.RequestsPerSecond))
	table.row("bytes/s", human.Size(int64(report.BytesPerSecond)))
	table.row("p50", humanMicroseconds(report.P50))
	table.row("p99", humanMicroseconds(report.P99))
	table.row("p99.9", humanMicroseconds(report.P999))
	table.row("max", humanMicroseconds(report.Max))

	for _, status := range slices.Sorted(maps.Keys(report.Statuses)) {
		table.row(fmt.Sprint("status ", status), fmt.Sprint(report.Statuses[status]))
	}

	table.row("errors", fmt.Sprint(report.Errors))

	if report.Verified+report.WrongBodies > 0 {
		table.row("bodies verified", fmt.Sprint(report.Verified))
		table.row("bodies wrong", fmt.Sprint(report.WrongBodies))
	}

	if report.HitRatio != nil {
		table.row("hit ratio", humanRatio(*report.HitRatio))
	}

	if report.Origin != nil && report.ByteHitRatio != nil {
		table.row("byte hit ratio", humanRatio(*report.ByteHitRatio))
		table.row("origin requests", fmt.Sprint(report.Origin.Requests))
	}

	if report.MemoryHits+report.DiskHits > 0 {
		table.row("memory hits", fmt.Sprint(report.MemoryHits))
		table.row("disk hits", fmt.Sprint(report.DiskHits))
	}

	return table.flush()
}
