package cmd

import (
	"context"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mse/pkg/admin"
	"mse/pkg/proxy"
)

type ctlBanOptions struct {
	urlPattern string
}

func newCtlBanCommand(ctl *ctlOptions) *cobra.Command {
	var options ctlBanOptions

	command := &cobra.Command{
		Use:   "ban {EXPRESSION | --url REGEXP}",
		Short: "Invalidate the objects that match a pattern or an expression",
		Long: `Invalidates every stored object that matches. Objects stored later are not affected.
The command returns once the ban is durable; a background sweep then removes the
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

func runCtlBan(ctx context.Context, ctl *ctlOptions, options ctlBanOptions, given string) error {
	expression, err := options.expression(given)
	if err != nil {
		return err
	}

	return ctl.run(ctx, func(ctx context.Context, node *admin.Client, result *nodeResult) error {
		outcome, err := node.Ban(ctx, expression)
		result.OfflineBooks = outcome.OfflineBooks
		result.summary = "banned"

		return err
	})
}

// expression returns the ban to send, after checking that it compiles.
func (o ctlBanOptions) expression(given string) (string, error) {
	if (given == "") == (o.urlPattern == "") {
		return "", usageErrorf("give either an expression or --url")
	}

	if o.urlPattern != "" {
		if _, err := regexp.Compile(o.urlPattern); err != nil {
			return "", usageErrorf("--url: %w", err)
		}

		return "obj.url matches " + strconv.Quote(o.urlPattern), nil
	}

	switch _, err := proxy.CompileBan(given); {
	case err == nil:
		return given, nil
	case strings.Contains(given, "obj.") || strings.Contains(given, "req."):
		return "", usageErrorf("bad ban: %w", err)
	}

	return "", usageErrorf("%s is not a condition on an object; to ban the URLs that match it, give --url %[1]s", shellWord(given))
}
