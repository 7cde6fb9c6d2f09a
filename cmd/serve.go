package cmd

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"mse/internal/volume"
	"mse/pkg/admin"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/provision"
	"mse/pkg/proxy"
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
and provisions a book and a store there. With --backend alone it caches in memory.

SIGTERM and SIGINT let requests finish, for up to drain_timeout, and checkpoint,
so that nothing is lost. SIGHUP reads the configuration again: rules, backends,
files, certificates, the memory target and the caching settings change at once,
and the access log is opened anew. If the file has a fault, nothing changes.`,
		Example: `  # Cache an origin in 10 GiB of disk
  mse serve --backend http://127.0.0.1:3000 --data ./cache --size 10g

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
	flags.StringArrayVar(&options.overrides.Backends, "backend", nil, "fetch from `URL` in place of the default backend; several take turns")
	flags.StringVar(&options.overrides.Memory, "memory", "", "bound the process to `SIZE`, or to a share such as 50%")
	flags.StringVar(&options.overrides.Admin, "admin", "", "serve the admin API on `ADDR`, usually a Unix socket")
	flags.StringVar(&options.overrides.Metrics, "metrics", "", "serve /metrics and /healthz on `ADDR`")
	flags.Var(&options.size, "size", "with --data, the size of the store at first use (default "+conf.FormatSize(conf.DefaultDataSize)+")")
	app.addInstanceFlag(flags, command.Name())

	return command
}

func runServe(ctx context.Context, app *application, options serveOptions) (err error) {
	// A SIGHUP during the start must not end the process, nor a closed log.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE)

	node := &serveNode{app: app, options: options}
	if node.config, err = node.firstConfig(); err != nil {
		return err
	}

	node.logger = node.newLogger()

	if app.dataFolder != "" {
		if err := node.provision(ctx); err != nil {
			return err
		}
	}

	engineOptions := engine.Options{Instance: app.instance, Logger: node.logger, CompileBan: proxy.CompileBan}
	if node.engine, err = engine.Open(node.config.Env, engineOptions); err != nil {
		return err
	}

	return errors.Join(node.serve(ctx, hangups), node.engine.Close())
}

// provision makes the devices of --data. Once there is a book, a bad device costs only
// its own objects, as it does with -c.
func (n *serveNode) provision(ctx context.Context) error {
	usedBefore := slices.ContainsFunc(n.config.Env.Books, func(book conf.Book) bool {
		_, err := os.Stat(book.Filename)

		return err == nil
	})

	_, err := provision.Configure(ctx, n.config.Env, provision.Options{Instance: n.app.instance})
	if err != nil && (usedBefore || errors.Is(err, volume.ErrAbsent)) && ctx.Err() == nil {
		n.logger.Warn("the devices are used as they are", "reason", err)

		return nil
	}

	return err
}

func (n *serveNode) serve(ctx context.Context, hangups <-chan os.Signal) (err error) {
	if n.Server, err = proxy.Start(n.config, n.engine, n.logger); err != nil {
		return err
	}
	defer n.Shutdown(context.Background())

	api, err := admin.Start(n.config.Serve, n, n.logger)
	if err != nil {
		return err
	}

	n.logger.Info("serving", "listen", n.Addresses(), "memory_target", humanSize(n.engine.MemoryTarget()))
	n.notify(n.manager.Ready)

	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-hangups:
			// It logs its outcome.
			_, _ = n.Reload()
		}
	}

	n.logger.Info("draining")
	n.notify(n.manager.Stopping)
	api.Drain()
	n.Shutdown(context.Background())

	return api.Close()
}

// firstConfig reads the configuration, and finds its faults before a device is touched.
func (n *serveNode) firstConfig() (*conf.Config, error) {
	// Bad flags must not leave a data folder behind.
	if err := n.options.overrides.Apply(conf.Default()); err != nil {
		return nil, usageErrorf("%v", err)
	}

	config, err := n.withFlags(n.app.loadOrInitConfig(int64(n.options.size)))
	if err != nil {
		return nil, err
	}

	if len(config.Backends) == 0 && len(config.Rules) == 0 {
		return nil, usageErrorf("there is no backend: give --backend URL, or add [[backends]] to %s", config.Path)
	}

	return config, proxy.Check(config)
}

// withFlags applies the flags to what was read. --backend needs no file, unless one was named.
func (n *serveNode) withFlags(config *conf.Config, err error) (*conf.Config, error) {
	unnamed := cmp.Or(n.app.namedConfigFile(), n.app.dataFolder) == ""
	if unnamed && errors.Is(err, os.ErrNotExist) && len(n.options.overrides.Backends) > 0 {
		config, err = conf.Default(), nil
	}

	if err != nil {
		return nil, err
	}

	return config, n.options.overrides.Apply(config)
}

func (n *serveNode) notify(send func() error) {
	if err := send(); err != nil {
		n.logger.Warn("cannot reach the service manager", "error", err)
	}
}
