// Package node runs one cache server: it opens the engine, starts the proxy and the admin API,
// reloads the configuration, and stops them all in the right order.
//
// It owns those three parts, the server's log, and the notifications to systemd. It knows nothing
// of flags or signals: cmd reads the configuration and passes it in with [Options].
package node

import (
	"context"
	"errors"
	"io"
	"os"

	"mse/internal/hint"
	"mse/internal/human"
	"mse/internal/systemd"
	"mse/pkg/admin"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy"
)

// Options holds what a node needs besides its configuration.
type Options struct {
	Version   string // reported by the admin API
	Instance  string // selects the statelog
	Provision bool   // create missing devices before the start, as serve --data does

	// ReadConfig reads the configuration again for a reload, with the command line's overrides applied.
	ReadConfig func() (*conf.Config, error)

	// Reloads asks for a reload with each signal that it delivers.
	Reloads <-chan os.Signal

	Log LogOptions

	// ClientHints completes the commands that are suggested to an admin client.
	ClientHints hint.Flags
}

// LogOptions holds the command line's part of the log settings.
type LogOptions struct {
	Output io.Writer
	JSON   bool       // overrides log_format
	Quiet  bool       // log errors only; overrides log_level
	Hints  hint.Flags // completes the commands that log records suggest
}

// node holds the parts of a running server.
type node struct {
	options Options
	config  *conf.Config // as it was at the start
	log     *serverLog
	engine  *engine.Engine
	proxy   *proxy.Server
	manager systemd.Notifier
}

// Run serves until ctx is cancelled. It then lets requests finish, and closes the engine so that
// nothing is lost. The caller should have checked config with proxy.Check, so that a mistake in it
// is found before a device is touched.
func Run(ctx context.Context, config *conf.Config, options Options) (err error) {
	n := &node{options: options, config: config, log: newServerLog(config.Serve.Logging, options.Log)}

	closeStrayListeners()

	if options.Provision {
		if err := provisionDevices(ctx, config.Env, options.Instance, n.log.Logger); err != nil {
			return err
		}
	}

	engineOptions := engine.Options{Instance: options.Instance, Logger: n.log.Logger, CompileBan: proxy.CompileBan}
	if n.engine, err = engine.Open(config.Env, engineOptions); err != nil {
		return err
	}

	return errors.Join(n.serve(ctx), n.engine.Close())
}

// serve runs the proxy and the admin API on the open engine, until ctx is cancelled.
func (n *node) serve(ctx context.Context) (err error) {
	if n.proxy, err = proxy.Start(n.config, n.engine, n.log.Logger); err != nil {
		return err
	}
	defer n.proxy.Shutdown(context.Background())

	reloader := newReloader(n)

	api, err := admin.Start(n.config.Serve, adminAdapter{n, reloader}, n.log.Logger)
	if err != nil {
		return err
	}

	n.log.Info("serving", "listen", n.proxy.Addresses(), "memory_target", human.Size(n.engine.MemoryTarget()))
	n.notify(n.manager.Ready)

	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-n.options.Reloads:
			_, _ = reloader.reload() // reload logs its warnings and its error
		}
	}

	// The admin API closes last, so that /healthz tells load balancers of the drain.
	n.log.Info("draining")
	n.notify(n.manager.Stopping)
	api.Drain()
	n.proxy.Shutdown(context.Background())

	return api.Close()
}

// notify tells systemd of a change of state. A failure is no reason to stop serving.
func (n *node) notify(send func() error) {
	if err := send(); err != nil {
		n.log.Warn("cannot reach the service manager", "error", err)
	}
}
