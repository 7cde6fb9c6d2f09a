package cmd

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/admin"
	"mse/pkg/engine"
)

type ctlPurgeOptions struct {
	tags []string
	soft bool
}

func newCtlPurgeCommand(ctl *ctlOptions) *cobra.Command {
	var options ctlPurgeOptions

	command := &cobra.Command{
		Use:   "purge {URL... | --tag TAG...}",
		Short: "Remove objects by URL or by tag",
		Long: `Removes all variants of each URL, or all objects that have any of the tags, and
prints how many there were. A URL that is only a path is purged for every host.
The command returns once the purge is durable: no crash brings the objects back.

A book that is offline is named in a warning, and its objects are not counted. It
applies the purge before it serves again.`,
		Example: `  mse ctl purge http://example.com/index.html
  mse ctl purge --tag news --tag sport --soft`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, urls []string) error {
			return runCtlPurge(command.Context(), ctl, options, urls)
		},
	}

	command.Flags().StringArrayVar(&options.tags, "tag", nil, "purge the objects that have `TAG`; may repeat")
	command.Flags().BoolVar(&options.soft, "soft", false, "expire the objects, so that they can still be served stale or revalidated")

	return command
}

func runCtlPurge(ctx context.Context, ctl *ctlOptions, options ctlPurgeOptions, urls []string) error {
	switch {
	case (len(urls) == 0) == (len(options.tags) == 0):
		return usageErrorf("give either URLs or --tag")
	case slices.Contains(urls, ""), slices.Contains(options.tags, ""):
		return usageErrorf("a URL or a tag is empty")
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		outcome, err := options.purge(ctx, node, urls)
		objects := human.Count(int64(outcome.Purged), "object")

		result.Purged = &outcome.Purged
		result.OfflineBooks = outcome.OfflineBooks
		result.summary = "purged " + objects

		if options.soft {
			result.summary = "expired " + objects + " (soft purge)"
		}

		return err
	})
}

func (o ctlPurgeOptions) purge(ctx context.Context, node *admin.Client, urls []string) (total admin.PurgeResult, _ error) {
	mode := engine.Hard
	if o.soft {
		mode = engine.Soft
	}

	if len(o.tags) > 0 {
		return node.PurgeTags(ctx, o.tags, mode)
	}

	for _, url := range urls {
		one, err := node.Purge(ctx, url, mode)
		if err != nil {
			return total, err
		}

		total.Purged += one.Purged
		total.OfflineBooks = one.OfflineBooks
	}

	return total, nil
}
