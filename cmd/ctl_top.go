package cmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/internal/observe"
	"mse/pkg/admin"
)

type ctlTopOptions struct {
	observe.TopRequest
	interval, duration time.Duration
}

func newCtlTopCommand(ctl *ctlOptions) *cobra.Command {
	var options ctlTopOptions

	command := &cobra.Command{
		Use:   "top",
		Short: "Show the URLs that lead in hits, misses or origin bytes",
		Long: `Counts the requests from now on by their URL, as clients sent it, and shows the
leading URLs again and again. ORIGIN is the bytes of body that backends sent for
a URL, and NOT STORED is the reason for its last miss or pass.

The server counts in a table of fixed size, and only while this command runs. A
URL that is seldom requested may lose its row and its counts, so a count is never
too high, but may be too low. The totals are exact.

--json prints a line for each table. With --duration, only the last table is
printed, unless the output is a terminal. Ctrl-C ends the command.`,
		Example: `  mse ctl top --by misses
  mse ctl top --by origin-bytes --duration 10s --json`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return runCtlTop(command.Context(), ctl, options) },
	}

	flags := command.Flags()
	flags.StringVar((*string)(&options.By), "by", string(observe.ByRequests), "rank by `MEASURE`: requests, hits, misses, passes or origin-bytes")
	flags.IntVarP(&options.Rows, "rows", "n", 20, "show `N` URLs")
	flags.DurationVar(&options.interval, "interval", time.Second, "show the table every `DURATION`")
	flags.DurationVar(&options.duration, "duration", 0, "end after `DURATION`")
	flags.BoolVar(&options.ShowSecrets, "show-secrets", false, "show the query parameters that look like credentials")

	return command
}

func runCtlTop(ctx context.Context, ctl *ctlOptions, options ctlTopOptions) error {
	options.Interval, options.Duration = options.interval.Seconds(), options.duration.Seconds()
	if err := options.Check(); err != nil {
		return usageErrorf("--%w", err)
	}

	var (
		latest   = map[string]observe.Top{}
		redraws  = isTerminal(ctl.stdout) && !ctl.json
		onlyLast = options.duration > 0 && !redraws
	)

	watch := nodeWatch[observe.Top]{
		ctl: ctl,
		open: func(ctx context.Context, node *admin.Client) (*admin.Stream[observe.Top], error) {
			return node.WatchTop(ctx, options.TopRequest)
		},
		started: func(node string) { ctl.notef("%s: counting requests", node) },
		take: func(node string, top observe.Top) error {
			switch latest[node] = top; {
			case onlyLast:
				return nil
			case redraws:
				fmt.Fprint(ctl.stdout, clearScreen)
				return ctl.printTops(latest)
			default:
				return ctl.printTop(node, top)
			}
		},
	}

	err := watch.run(ctx)
	if onlyLast {
		err = errors.Join(err, ctl.printTops(latest))
	}

	return err
}

func (ctl *ctlOptions) printTops(tops map[string]observe.Top) error {
	for _, node := range slices.Sorted(maps.Keys(tops)) {
		if err := ctl.printTop(node, tops[node]); err != nil {
			return err
		}
	}

	return nil
}

// topLine is a line of ctl top --json.
type topLine struct {
	Node string `json:"node"`
	observe.Top
}

func (ctl *ctlOptions) printTop(node string, top observe.Top) error {
	if ctl.json {
		return printJSONLines(ctl.application, []topLine{{node, top}})
	}

	if len(ctl.addresses) > 1 {
		fmt.Fprintln(ctl.stdout, printable(node))
	}

	table := ctl.newTable(">REQUESTS", ">HITS", ">MISSES", ">PASSES", ">ORIGIN", "NOT STORED", "URL")

	row := func(t observe.Traffic, reason, url string) {
		table.row(fmt.Sprint(t.Requests), fmt.Sprint(t.Hits), fmt.Sprint(t.Misses), fmt.Sprint(t.Passes), human.Size(t.OriginBytes), cmp.Or(reason, "-"), url)
	}

	row(top.Total, "", fmt.Sprintf("(all, in %s)", secondsText(top.Seconds)))

	for _, url := range top.URLs {
		row(url.Traffic, url.NotStored, url.URL)
	}

	if err := table.flush(); err != nil {
		return err
	}

	_, err := fmt.Fprintln(ctl.stdout)

	return err
}
