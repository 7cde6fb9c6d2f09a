package cmd

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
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
The command returns once the purge is durable: no crash brings the objects back.`,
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
		total, err := options.purge(ctx, node, urls)
		result.Purged = &total

		result.summary = "purged " + counted(int64(total), "object")

		return err
	})
}

func (o ctlPurgeOptions) purge(ctx context.Context, node *admin.Client, urls []string) (total int, err error) {
	if len(o.tags) > 0 {
		return node.PurgeTags(ctx, o.tags, o.soft)
	}

	for _, url := range urls {
		count, err := node.Purge(ctx, url, o.soft)
		if err != nil {
			return total, err
		}

		total += count
	}

	return total, nil
}

type ctlBanOptions struct {
	urlPattern string
}

func newCtlBanCommand(ctl *ctlOptions) *cobra.Command {
	var options ctlBanOptions

	command := &cobra.Command{
		Use:   "ban {EXPRESSION | --url REGEXP}",
		Short: "Invalidate the objects that match a pattern or an expression",
		Long: `Keeps every object that is stored now and matches from being served again. The
command returns once the ban is durable; a background sweep then removes the
objects. --url matches anywhere in the whole URL, as dump-book prints it.
mse-rules(7) describes the expressions.`,
		Example: `  mse ctl ban --url '\.css$'
  mse ctl ban 'obj.status == 404'`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, words []string) error {
			return runCtlBan(command.Context(), ctl, options, strings.Join(words, " "))
		},
	}

	command.Flags().StringVar(&options.urlPattern, "url", "", "ban the objects whose URL matches `REGEXP`")

	return command
}

func runCtlBan(ctx context.Context, ctl *ctlOptions, options ctlBanOptions, expression string) error {
	if (expression == "") == (options.urlPattern == "") {
		return usageErrorf("give either an expression or --url")
	}

	if options.urlPattern != "" {
		if _, err := regexp.Compile(options.urlPattern); err != nil {
			return usageErrorf("--url: %v", err)
		}

		expression = "obj.url matches " + strconv.Quote(options.urlPattern)
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		result.summary = "banned"

		return node.Ban(ctx, expression)
	})
}
