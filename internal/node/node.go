// Package node runs one cache server: it opens the engine, starts the proxy and the admin API,
// reloads the configuration, hands over to a new process, and stops them all in the right order.
//
// It owns those three parts, the sockets, the server's log, and the notifications to systemd. It
// knows nothing of flags or signals: cmd reads the configuration and passes it in with [Options].
package node

import (
	"context"
	"errors"
	"io"
	"os"

	"mse/internal/handover"
	"mse/internal/hint"
	"mse/internal/human"
	"mse/internal/sockets"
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

	// Predecessor is the process that has started this one for a restart, or nil.
	Predecessor *handover.Predecessor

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

	sockets *sockets.Set
	listen  []string // config.Serve.Listen, with the sockets from systemd

	reloader  *reloader
	restarter *restarter
}

// Run serves until ctx is cancelled, or until a new process has taken over. It then lets requests
// finish, and closes the engine so that nothing is lost. The caller should have checked config with
// proxy.Check, so that a mistake in it is found before a device is touched.
func Run(ctx context.Context, config *conf.Config, options Options) (err error) {
	n := &node{options: options, config: config, log: newServerLog(config.Serve.Logging, options.Log)}
	n.reloader = newReloader(n)
	n.restarter = &restarter{node: n, reloader: n.reloader, program: handover.ThisProgram(), serving: ctx, replaced: make(chan struct{})}

	if options.Predecessor != nil {
		n.sockets = options.Predecessor.Sockets
	} else if n.sockets, err = sockets.New(); err != nil {
		return err
	}
	defer n.sockets.Close()

	var state handover.State

	// In a restart, a port that is taken must show before the old process has let go of anything.
	if options.Predecessor != nil {
		if err := n.openSockets(); err != nil {
			return err
		}

		if state, err = options.Predecessor.Prepared(ctx); err != nil {
			return err
		}
	}

	if err := n.openEngine(ctx); err != nil {
		return err
	}

	return errors.Join(n.serve(ctx, state), n.engine.Close())
}

func (n *node) openEngine(ctx context.Context) (err error) {
	if n.options.Provision {
		if err := provisionDevices(ctx, n.config.Env, n.options.Instance, n.log.Logger); err != nil {
			return err
		}
	}

	n.engine, err = engine.Open(n.config.Env, engine.Options{Instance: n.options.Instance, Logger: n.log.Logger, CompileBan: proxy.CompileBan})

	return err
}

// serve runs the proxy and the admin API on the open engine. state comes from the previous process, if there is one.
func (n *node) serve(ctx context.Context, state handover.State) (err error) {
	// At a first start the port opens last, since an open port tells others that the cache is up.
	if n.options.Predecessor == nil {
		if err := n.openSockets(); err != nil {
			return err
		}
	}

	if n.proxy, err = proxy.StartWith(n.withListeners(), n.engine, n.log.Logger, n.sockets); err != nil {
		return err
	}
	defer n.proxy.Shutdown(context.Background())

	api, err := admin.StartWith(n.config.Serve, adminAdapter{n}, n.log.Logger, n.sockets.Listen)
	if err != nil {
		return err
	}

	if n.options.Predecessor != nil {
		if err := n.takeOver(ctx, state); err != nil {
			return errors.Join(err, api.Close())
		}
	}

	n.sockets.Resume()
	n.log.Info("serving", "listen", n.proxy.Addresses(), "memory_target", human.Size(n.engine.MemoryTarget()))

	// After a restart, the previous process tells systemd of this one.
	if n.options.Predecessor == nil {
		n.notify(n.manager.Ready)
	}

	if replaced := n.awaitEnd(ctx); replaced {
		return n.restarter.retire(api)
	}

	// The admin API closes last, so that /healthz tells load balancers of the drain.
	n.log.Info("draining")
	n.notify(n.manager.Stopping)
	api.Drain()
	n.proxy.Shutdown(context.Background())

	return api.Close()
}

// awaitEnd reloads at each signal, until ctx is cancelled or the node has been replaced.
func (n *node) awaitEnd(ctx context.Context) (replaced bool) {
	for {
		select {
		case <-n.options.Reloads:
			// reload logs its warnings and its error.
			if _, err := n.reloader.reload(); errors.Is(err, errReplaced) {
				n.restarter.passOnReload()
			}
		case <-n.restarter.replaced:
			return true
		case <-ctx.Done():
			// A restart that is in progress gives up now, unless it has just been committed.
			return n.reloader.refuse(errStopping) == errReplaced
		}
	}
}

// notify tells systemd of a change of state. A failure is no reason to stop serving.
func (n *node) notify(send func() error) {
	if err := send(); err != nil {
		n.log.Warn("cannot reach the service manager", "error", err)
	}
}
