package cmd

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"mse/internal/handover"
	"mse/internal/hint"
	"mse/internal/node"
	"mse/pkg/conf"
)

type serveOptions struct {
	overrides conf.Overrides
	size      sizeFlag
}

func newServeCommand(app *application) *cobra.Command {
	var options serveOptions

	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the cache",
		Long: `serve runs the cache in the foreground, as a reverse proxy for its backends.

With --data it needs no configuration: at first use it writes one in that folder,
and provisions a book and a store there. With --backend or --vcl alone it caches
in memory.

On SIGTERM or SIGINT it lets requests finish, for up to drain_timeout, and writes
a checkpoint, so that nothing is lost. On SIGHUP it reloads the configuration:
rules or VCL, backends, files, certificates, the memory target and the caching
settings change at once, new books enter service, and the access log is reopened.
If the new configuration has an error, nothing changes. "mse ctl restart" applies
the other settings, or a new binary, and drops no request.

It serves on the sockets that systemd passes to it, if there are any.`,
		Example: `  # Cache an origin in 10 GiB of disk
  mse serve --backend http://127.0.0.1:3000 --data ./cache --size 10g

  # The same, steered by a VCL program
  mse serve --vcl default.vcl --data ./cache --size 10g

  # Serve a configuration whose devices mkfs has made
  mse serve -c mse.toml`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, _ []string) error {
			return runServe(command.Context(), app, options)
		},
	}

	flags := command.Flags()
	flags.StringArrayVar(&options.overrides.Listen, "listen", nil, "listen on `ADDR`, or on a Unix socket; may repeat")
	flags.StringArrayVar(&options.overrides.Backends, "backend", nil, "fetch from `URL` instead of the default backend; may repeat, for round-robin")
	flags.StringVar(&options.overrides.VCL, "vcl", "", "steer the cache with the VCL program in `FILE`; see mse-vcl(7)")
	flags.StringVar(&options.overrides.Memory, "memory", "", "limit the process's memory to `SIZE`, or to a percentage such as 50%")
	flags.StringVar(&options.overrides.Admin, "admin", "", "serve the admin API on `ADDR`, usually a Unix socket")
	flags.StringVar(&options.overrides.Metrics, "metrics", "", "serve /metrics and /healthz on `ADDR`")
	flags.Var(&options.size, "size", "with --data, the size of the store at first use (default "+conf.FormatSize(conf.DefaultDataSize)+")")
	app.addInstanceFlag(flags, command.Name())

	return command
}

func runServe(ctx context.Context, app *application, options serveOptions) (err error) {
	// Neither a SIGHUP during the start nor a closed log pipe may end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE)

	predecessor, err := handover.Join()
	if err != nil {
		return err
	}

	defer func() {
		switch {
		case err == nil || predecessor == nil:
		case errors.Is(err, context.Canceled):
			predecessor.Fail("a signal has stopped it")
		default:
			predecessor.Fail(hint.Flags(app.missingInstanceFlag).Complete(err))
		}
	}()

	config, err := options.firstConfig(app)
	if err != nil {
		return err
	}

	return node.Run(ctx, config, node.Options{
		Version:     release,
		Instance:    app.instance,
		Provision:   app.dataFolder != "",
		ReadConfig:  func() (*conf.Config, error) { return options.configFrom(app, app.readConfig) },
		Reloads:     hangups,
		Predecessor: predecessor,
		Log:         node.LogOptions{Output: app.stderr, JSON: app.json, Quiet: app.quiet, Hints: app.cacheFlags},
		ClientHints: app.missingInstanceFlag,
	})
}

// firstConfig reads and checks the configuration, before any device is touched.
func (o serveOptions) firstConfig(app *application) (*conf.Config, error) {
	// Check the flags first, so that a bad one does not leave a new data folder behind.
	if err := o.overrides.Apply(conf.Default()); err != nil {
		return nil, usageErrorf("%v", err)
	}

	config, shown, err := o.loadWith(app, func() (*conf.Config, error) { return app.loadOrInitConfig(int64(o.size)) })
	if err != nil {
		return nil, err
	}

	if len(config.Backends) == 0 && len(config.Rules) == 0 && config.Serve.VCL == "" {
		return nil, usageErrorf("there is no backend: give --backend URL or --vcl FILE, or add [[backends]] to %s", config.Path)
	}

	return config, app.checkPolicy(config, shown)
}

// loadWith is configFrom for a load that shows the file's warnings. It also returns their number.
func (o serveOptions) loadWith(app *application, load func() (*conf.Config, error)) (config *conf.Config, shown int, err error) {
	config, err = o.configFrom(app, func() (*conf.Config, error) {
		loaded, err := load()
		if err == nil {
			shown = len(loaded.Warnings)
		}

		return loaded, err
	})

	return config, shown, err
}

// configFrom calls read and applies the flags to the result. With --backend or --vcl the default
// configuration file may be missing, but a file that the operator named must exist.
func (o serveOptions) configFrom(app *application, read func() (*conf.Config, error)) (*conf.Config, error) {
	config, err := read()

	unnamed := cmp.Or(app.namedConfigFile(), app.dataFolder) == ""
	if unnamed && errors.Is(err, os.ErrNotExist) && (len(o.overrides.Backends) > 0 || o.overrides.VCL != "") {
		config, err = conf.Default(), nil
	}

	if err != nil {
		return nil, err
	}

	return config, o.overrides.Apply(config)
}
