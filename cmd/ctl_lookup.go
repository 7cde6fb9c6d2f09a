package cmd

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/internal/observe"
	"mse/pkg/admin"
)

const showSecretsUsage = "show credentials and cookies, which are otherwise hidden"

type ctlLookupOptions struct {
	observe.LookupRequest
	headers []string
}

func newCtlLookupCommand(ctl *ctlOptions) *cobra.Command {
	var options ctlLookupOptions

	command := &cobra.Command{
		Use:   "lookup URL",
		Short: "Show what is stored for a URL, or why nothing is",
		Long: `Finds the key as a GET of the URL would, through the rules or through vcl_recv and
vcl_hash, and shows each variant that is stored under it. If there is none, it says
why the last response for that key was not stored. Give the URL as clients send
it: its scheme, host and port are part of the key.

The command changes nothing: it fetches nothing, counts no hit, and makes no object
less likely to be evicted. Hits are counted since the object last entered memory,
that is, since it was stored, revalidated or read from disk.

The exit code is 0 whether or not anything is stored.`,
		Example: `  mse ctl lookup http://example.com/index.html
  mse ctl lookup https://example.com/ -H 'Accept-Language: de' --json`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, args []string) error {
			options.URL = args[0]

			return runCtlLookup(command.Context(), ctl, options)
		},
	}

	flags := command.Flags()
	flags.StringArrayVarP(&options.headers, "header", "H", nil, "give the request a `HEADER`, as 'Name: value'; may repeat")
	flags.StringVar(&options.Client, "client", "127.0.0.1", "let the request come from the IP address `ADDR`")
	flags.BoolVar(&options.ShowSecrets, "show-secrets", false, showSecretsUsage)

	return command
}

func runCtlLookup(ctx context.Context, ctl *ctlOptions, options ctlLookupOptions) error {
	if _, err := netip.ParseAddr(options.Client); err != nil {
		return usageErrorf("--client takes an IP address, not %q", options.Client)
	}

	for _, header := range options.headers {
		name, value, found := strings.Cut(header, ":")
		if !found {
			return usageErrorf("--header takes 'Name: value', not %q", header)
		}

		options.Headers = append(options.Headers, observe.Field{Name: name, Value: strings.TrimSpace(value)})
	}

	return ctl.runAndPrint(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		found, err := node.Lookup(ctx, options.LookupRequest)
		result.Lookup, result.Warnings = &found, found.Warnings

		return err
	}, ctl.printLookups)
}

func (ctl *ctlOptions) printLookups(results []nodeResult) error {
	var out sheet

	for i, result := range results {
		if i > 0 {
			out.blank()
		}

		if len(ctl.addresses) > 1 {
			out.line("node", "%s", result.Node)
		}

		for _, warning := range result.Warnings {
			ctl.warnf("%s", warning)
		}

		describeLookup(&out, result.Lookup)
	}

	return out.printTo(ctl.stdout)
}

func describeLookup(out *sheet, found *observe.Lookup) {
	out.line("key", "%s", found.Key)

	switch {
	case found.Bypass != "":
		out.line("route", "%s (%s): this request does not use the cache", found.Route, found.Bypass)
	case found.Route != "cache":
		out.line("route", "%s: the policy answers this request itself", found.Route)
	}

	switch last := found.LastResponse; {
	case last != nil:
		out.line("not stored", "%s: %s", last.NotStored, last.Explanation)
		out.line("", "%s, %s ago", lastResponseText(last.Status), time.Duration(last.SecondsAgo)*time.Second)
	case found.NotStored != "":
		out.line("not stored", "%s: %s", found.NotStored, found.Explanation)
	case len(found.Objects) == 0:
		out.line("not stored", "no reason is known: the URL has not been requested lately, or its object has expired, or was evicted or purged")
		out.line("", "check that the key has the scheme, host and port that clients use; then request the URL, and look it up again")
	}

	for i, object := range found.Objects {
		out.blank()

		selection := "matches this request"
		if !object.Selected {
			selection = "for other requests"
		}

		out.line("object", "%d of %d: %s", i+1, len(found.Objects), selection)
		describeObject(out, &object)
	}
}

func lastResponseText(status int) string {
	if status == 0 {
		return "the last fetch had no response"
	}

	return fmt.Sprintf("the last response was a %d", status)
}

func describeObject(out *sheet, object *observe.Object) {
	out.line("status", "%d", object.Status)

	if object.PlainSize > 0 {
		out.line("size", "%s in gzip, %d unpacked", human.Count(object.Size, "byte"), object.PlainSize)
	} else {
		out.line("size", "%s", human.Count(object.Size, "byte"))
	}

	if object.InMemory {
		out.line("hits", "%d since it entered memory", object.Hits)
	} else {
		out.line("hits", "not counted, because it is not in memory")
	}

	out.line("lifetime", "%s: age %s, %s", object.State, secondsText(object.Age), lifetimesText(object.Lifetimes))
	out.line("lies in", "%s", objectPlaceText(object))

	if slices := object.Slices; slices != nil {
		out.line("slices", "%d of %d stored, of %s each%s", slices.Present, slices.Total, human.Size(slices.Size), rangesText(slices.Ranges))
	}

	if object.Category != "" {
		out.line("category", "%s", object.Category)
	}

	if object.ESI {
		out.line("esi", "its tags are processed at each delivery")
	}

	if len(object.Tags) > 0 {
		out.line("tags", "%s", strings.Join(object.Tags, " "))
	}

	for _, name := range object.Vary {
		value := "(absent)"

		for _, field := range object.Variant {
			if field.Name == name {
				value = cmp.Or(field.Value, "(empty)")
			}
		}

		out.line("variant", "%s: %s", name, value)
	}

	out.fields("header", object.Headers)
}

func objectPlaceText(object *observe.Object) string {
	if object.InMemory && object.Store != "" {
		return "memory, and " + placeText(object.Place)
	}

	return placeText(object.Place)
}

func rangesText(ranges [][2]int64) string {
	const mostShown = 8

	var text strings.Builder

	for i, span := range ranges {
		switch i {
		case 0:
			fmt.Fprintf(&text, ": bytes %d-%d", span[0], span[1])
		case mostShown:
			return text.String() + ", ..."
		default:
			fmt.Fprintf(&text, ", %d-%d", span[0], span[1])
		}
	}

	return text.String()
}
