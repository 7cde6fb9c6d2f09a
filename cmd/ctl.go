package cmd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"mse/internal/hint"
	"mse/internal/observe"
	"mse/pkg/admin"
	"mse/pkg/conf"
)

// ctlOptions say which nodes to talk to. All of ctl's commands share them.
type ctlOptions struct {
	*application
	addresses []string
	tokenFile string
	timeout   time.Duration
}

func newCtlCommand(app *application) *cobra.Command {
	ctl := &ctlOptions{application: app}

	command := &cobra.Command{
		Use:   "ctl",
		Short: "Operate running servers",
		Long: `Sends a command to the server at the configuration's serve.admin, or to every node
given with --admin, in parallel. A TCP address needs a token, from --token-file,
$` + tokenVariable + ` or the configuration's admin_token_file.

Every node is tried even if another fails. The exit code is 1 if any failed, and
standard error names the failed nodes. All commands can safely be repeated. --json
prints a line for each node, with the fields node and ok, plus error or the result.`,
		Example: `  mse ctl status
  mse ctl purge --tag news --admin cache1:9130 --admin cache2:9130 --token-file token`,
	}

	flags := command.PersistentFlags()
	flags.StringArrayVar(&ctl.addresses, "admin", nil, "talk to the node at `ADDR`, a socket's path or host:port; may repeat")
	flags.StringVar(&ctl.tokenFile, "token-file", "", "read the token for TCP addresses from `FILE`")
	flags.DurationVar(&ctl.timeout, "timeout", 2*time.Minute, "give up on a node after `DURATION`")

	command.AddCommand(newCtlLookupCommand(ctl), newCtlLogCommand(ctl), newCtlTopCommand(ctl))
	command.AddCommand(newCtlPurgeCommand(ctl), newCtlBanCommand(ctl))
	command.AddCommand(newCtlDeviceCommands(ctl)...)
	command.AddCommand(newCtlDrainCommand(ctl), newCtlUndrainCommand(ctl))
	command.AddCommand(newCtlSetCommand(ctl), newCtlReloadCommand(ctl), newCtlRestartCommand(ctl), newCtlStatusCommand(ctl))

	return command
}

// nodeResult is the outcome of a request to one node.
type nodeResult struct {
	Node         string               `json:"node"`
	OK           bool                 `json:"ok"`
	Error        string               `json:"error,omitempty"`
	Purged       *int                 `json:"purged,omitempty"`
	OfflineBooks []string             `json:"offline_books,omitempty"`
	Servers      []string             `json:"servers,omitempty"`
	Warnings     []string             `json:"warnings,omitempty"`
	Restart      *admin.RestartResult `json:"restart,omitempty"`
	*admin.Status
	*observe.Lookup

	summary string
}

// nodeRequest sends a request to one node, and fills in the result.
type nodeRequest func(ctx context.Context, node *admin.Client, result *nodeResult) error

// run sends a request to all nodes, and prints a line for each node that succeeded.
func (ctl *ctlOptions) run(ctx context.Context, request nodeRequest) error {
	return ctl.runAndPrint(ctx, request, ctl.printSummaries)
}

func (ctl *ctlOptions) runAndPrint(ctx context.Context, request nodeRequest, print func([]nodeResult) error) error {
	if ctl.timeout <= 0 {
		return usageErrorf("--timeout must be more than 0")
	}

	nodes, err := ctl.nodes()
	if err != nil {
		return err
	}

	results, failure := ctl.askAll(ctx, nodes, request)
	if ctl.json {
		err := printJSONLines(ctl.application, results)
		ctl.output.list = false // each line is a node's, and has that node's error

		return errors.Join(err, failure)
	}

	results = slices.DeleteFunc(results, func(r nodeResult) bool { return !r.OK })
	if len(results) == 0 {
		return failure
	}

	return errors.Join(print(results), failure)
}

func (ctl *ctlOptions) askAll(ctx context.Context, nodes []*admin.Client, request nodeRequest) ([]nodeResult, error) {
	ctx, cancel := context.WithTimeout(ctx, ctl.timeout)
	defer cancel()

	results := make([]nodeResult, len(nodes))
	failures := make([]error, len(nodes))

	var group sync.WaitGroup

	for i, node := range nodes {
		group.Go(func() {
			results[i].Node = node.Address()
			results[i].OK = true

			if failures[i] = request(ctx, node, &results[i]); failures[i] != nil {
				reason := strings.TrimPrefix(failures[i].Error(), node.Address()+": ")
				results[i] = nodeResult{Node: node.Address(), Error: ctl.hintsForNode(node.Address(), reason)}
			}
		})
	}

	group.Wait()

	unknownToAll := !slices.ContainsFunc(failures, func(err error) bool {
		return !errors.Is(err, conf.ErrUnknownDevice) && !errors.Is(err, admin.ErrUnknownBackend)
	})
	if unknownToAll {
		return results, usageError{errors.Join(failures...)}
	}

	// Keep the original errors after an interruption: the exit code depends on context.Canceled.
	if errors.Is(ctx.Err(), context.Canceled) {
		return results, errors.Join(failures...)
	}

	return results, failureOf(results)
}

// failureOf names the nodes that failed, with their reasons.
func failureOf(results []nodeResult) error {
	var failures []error

	for _, result := range results {
		if !result.OK {
			failures = append(failures, fmt.Errorf("%s: %w", result.Node, hint.FromText(result.Error)))
		}
	}

	if len(failures) > 0 && len(results) > 1 {
		failures = append(failures, fmt.Errorf("%d of %d nodes failed; repeat the command once they answer", len(failures), len(results)))
	}

	return errors.Join(failures...)
}

func (ctl *ctlOptions) printSummaries(results []nodeResult) error {
	for _, result := range results {
		prefix := ""
		if len(ctl.addresses) > 1 {
			prefix = result.Node + ": "
		}

		for _, warning := range result.Warnings {
			ctl.warnf("%s%s", prefix, warning)
		}

		if _, err := fmt.Fprintln(ctl.stdout, printable(prefix+result.summary)); err != nil {
			return err
		}

		for _, book := range result.OfflineBooks {
			ctl.warnf("%sbook %s is offline, so this has not been applied to its objects yet; it will catch up before it serves again, or come back empty", prefix, book)
		}
	}

	return nil
}
