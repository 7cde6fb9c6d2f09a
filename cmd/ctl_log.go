package cmd

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/internal/observe"
	"mse/pkg/admin"
)

type ctlLogOptions struct {
	observe.LogRequest
	count    int
	duration time.Duration
}

func newCtlLogCommand(ctl *ctlOptions) *cobra.Command {
	var options ctlLogOptions

	command := &cobra.Command{
		Use:   "log",
		Short: "Show transactions as they happen",
		Long: `Prints each transaction once it has ended: the headers on both sides, the steps,
rules and VCL statements that ran, the lines of std.log, why the response was not
stored or else where, and the timings. ESI includes, background fetches and fetches
of slices are transactions of their own, and name their parent.

--when takes a condition in the language of mse-rules(7). It has req.* and client.*
as the request arrived, resp.status, resp.size, resp.header(), resp.cache,
resp.not_stored and resp.duration, and beresp.status, beresp.size, beresp.header()
and beresp.backend of the last fetch. req.kind is "request", "esi", "background" or
"range".

The server records nothing while nobody watches. If this command cannot keep up,
the server drops transactions rather than wait, and a warning says how many.
--json prints a line for each transaction. Ctrl-C ends the command.`,
		Example: `  mse ctl log
  mse ctl log --when 'req.path == "/login"' -n 1
  mse ctl log --when 'resp.status >= 500 || resp.duration > duration("1s")' --json`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return runCtlLog(command.Context(), ctl, options) },
	}

	flags := command.Flags()
	flags.StringVar(&options.When, "when", "", "show only the transactions for which `EXPR` holds")
	flags.IntVarP(&options.count, "count", "n", 0, "end after `N` transactions")
	flags.DurationVar(&options.duration, "duration", 0, "end after `DURATION`")
	flags.BoolVar(&options.ShowSecrets, "show-secrets", false, showSecretsUsage)

	return command
}

func runCtlLog(ctx context.Context, ctl *ctlOptions, options ctlLogOptions) error {
	if options.count < 0 || options.duration < 0 {
		return usageErrorf("--count and --duration cannot be negative")
	}

	ctx, end := context.WithCancel(ctx)
	defer end()

	shown := 0

	watch := nodeWatch[observe.LogEntry]{
		ctl: ctl,
		open: func(ctx context.Context, node *admin.Client) (*admin.Stream[observe.LogEntry], error) {
			return node.WatchLog(ctx, options.LogRequest)
		},
		started: func(node string) {
			if ctl.notef("%s: waiting for requests", node); options.duration > 0 {
				time.AfterFunc(options.duration, end)
			}
		},
		take: func(node string, entry observe.LogEntry) error {
			if err := ctl.printLogEntry(node, entry); err != nil || entry.Transaction == nil {
				return err
			}

			if shown++; shown == options.count {
				return errEnough
			}

			return nil
		},
	}

	return watch.run(ctx)
}

// logLine is a line of ctl log --json: a transaction, or else the number of dropped transactions.
type logLine struct {
	Node    string `json:"node"`
	Dropped int64  `json:"dropped,omitempty"`
	*observe.Transaction
}

func (ctl *ctlOptions) printLogEntry(node string, entry observe.LogEntry) error {
	if entry.Dropped > 0 {
		ctl.warnf("%s: dropped %s, to keep requests from waiting for this command", node, human.Count(entry.Dropped, "transaction"))
	}

	switch {
	case entry.Warning != "":
		ctl.warnf("%s: %s", node, entry.Warning)
		return nil
	case ctl.json:
		return printJSONLines(ctl.application, []logLine{{node, entry.Dropped, entry.Transaction}})
	case entry.Transaction == nil:
		return nil
	}

	var out sheet

	if len(ctl.addresses) > 1 {
		out.line("node", "%s", node)
	}

	describeTransaction(&out, entry.Transaction)
	out.blank()

	return out.printTo(ctl.stdout)
}

func describeTransaction(out *sheet, t *observe.Transaction) {
	parent := ""
	if t.Parent != 0 {
		parent = fmt.Sprintf(" for %d", t.Parent)
	}

	out.line(string(t.Kind), "%d%s at %s from %s", t.ID, parent, t.Time.Local().Format("15:04:05.000"), t.Client)

	// A range has no request but the one to the backend.
	if t.Kind != observe.RangeFetch {
		describeRequest(out, "  req", &t.Request)
	}

	describeEvents(out, t)

	if t.Response != nil {
		describeResponse(out, "  resp", t.Response)
	}

	if t.Key != "" {
		out.line("  key", "%s", t.Key)
	}

	switch object := t.Object; {
	case t.NotStored != "":
		out.line("  not stored", "%s: %s", t.NotStored, t.Explanation)
	case object != nil && object.Arriving:
		out.line("  object", "%s, still arriving", lifetimesText(object.Lifetimes))
	case object != nil:
		out.line("  object", "%s, %s, in %s", lifetimesText(object.Lifetimes), human.Count(object.Hits, "hit"), placeText(object.Place))
	}

	if t.Error != "" {
		out.line("  error", "%s", t.Error)
	}

	if t.Truncated {
		out.line("  warning", "some events or headers were left out, to bound the server's memory")
	}

	if t.Cache != "" {
		out.line("  end", "%s %s, %s sent", elapsedText(t.Duration), t.Cache, human.Count(t.Bytes, "byte"))
	} else {
		out.line("  end", "%s", elapsedText(t.Duration))
	}
}

// describeEvents puts steps that follow each other on one line, unless time passes between them.
func describeEvents(out *sheet, t *observe.Transaction) {
	const noticeable = 100e-6

	fetches := t.Fetches

	for i := 0; i < len(t.Events); i++ {
		event := t.Events[i]

		switch {
		case event.Kind == observe.StepEvent:
			steps := []string{event.Text}
			for ; i+1 < len(t.Events) && t.Events[i+1].Kind == observe.StepEvent && t.Events[i+1].At-event.At < noticeable; i++ {
				steps = append(steps, t.Events[i+1].Text)
			}

			out.line("  step", "%s %s", elapsedText(event.At), strings.Join(steps, ", "))
		case event.Kind == observe.FetchEvent && len(fetches) > 0:
			describeFetch(out, event.At, &fetches[0])
			fetches = fetches[1:]
		default:
			out.line("  "+string(event.Kind), "%s %s", elapsedText(event.At), event.Text)
		}
	}
}

func describeFetch(out *sheet, at float64, fetch *observe.Fetch) {
	describeRequest(out, "  bereq", &fetch.Request)

	if fetch.Response == nil {
		out.line("  fetch", "%s failed after %.3fms: %s", elapsedText(at), fetch.Wait*1000, fetch.Error)
		return
	}

	out.line("  fetch", "%s backend %s answered in %.3fms", elapsedText(at), fetch.Backend, fetch.Wait*1000)
	describeResponse(out, "  beresp", fetch.Response)
}

func describeRequest(out *sheet, label string, request *observe.Request) {
	out.line(label, "%s %s %s", request.Method, request.URL, request.Protocol)
	out.fields(label, request.Headers)
}

func describeResponse(out *sheet, label string, response *observe.Response) {
	if response.Length < 0 {
		out.line(label, "%d, without a length", response.Status)
	} else {
		out.line(label, "%d, length %d", response.Status, response.Length)
	}

	out.fields(label, response.Headers)
}

func elapsedText(seconds float64) string {
	return fmt.Sprintf("+%.3fms", seconds*1000)
}
