package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"mse/internal/systemd"
	"mse/pkg/admin"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy"
)

// serveNode is the running server as the admin API sees it.
type serveNode struct {
	*proxy.Server

	app      *application
	options  serveOptions
	config   *conf.Config // at the start
	engine   *engine.Engine
	logger   *slog.Logger
	logLevel slog.LevelVar
	manager  systemd.Notifier

	reloading sync.Mutex
	reloaded  *conf.Config // the latest; nil before the first reload
}

// blame marks the errors that are the caller's.
func blame(err error) error {
	if errors.Is(err, proxy.ErrBadURL) || errors.Is(err, engine.ErrBadBan) {
		return admin.Refusal(err)
	}

	return err
}

func (n *serveNode) Purge(url string, mode engine.PurgeMode) (int, error) {
	count, err := n.Server.Purge(url, mode)

	return count, blame(err)
}

func (n *serveNode) Ban(expression string) error { return blame(n.Server.Ban(expression)) }
func (n *serveNode) Offline(id string) error     { return n.withInstance(n.engine.Offline(id)) }
func (n *serveNode) Online(id string) error      { return n.withInstance(n.engine.Online(id)) }
func (n *serveNode) Reset(id string) error       { return n.withInstance(n.engine.Reset(id)) }

// withInstance completes the commands in an error, as the client does not know the instance.
func (n *serveNode) withInstance(err error) error {
	if err == nil || errors.Is(err, conf.ErrUnknownDevice) {
		return err
	}

	return errors.New(n.app.hintsWithInstance(err.Error()))
}

func (n *serveNode) Devices() []engine.DeviceStatus {
	devices := n.engine.Devices()
	for index, device := range devices {
		devices[index].Reason = n.app.hintsWithInstance(device.Reason)
	}

	return devices
}

func (n *serveNode) SetMemoryTarget(target conf.MemoryTarget) error {
	return admin.Refusal(n.engine.SetMemoryTarget(target))
}

func (n *serveNode) Reload() ([]string, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()

	n.notify(n.manager.Reloading)
	defer n.notify(n.manager.Ready)

	warnings, err := n.reload()
	if err != nil {
		n.logger.Error("reload failed; the old configuration stays", "error", err)

		return nil, admin.Refusal(err)
	}

	for _, warning := range warnings {
		n.logger.Warn(warning)
	}

	n.logger.Info("reloaded")

	return warnings, nil
}

func (n *serveNode) reload() ([]string, error) {
	config, err := n.withFlags(n.app.readConfig())
	if err != nil {
		return nil, err
	}

	if err := n.Server.Reload(config); err != nil {
		return nil, err
	}

	warnings := config.Warnings
	for _, key := range n.config.NeedRestart(config) {
		warnings = append(warnings, key+" has changed, which takes a restart")
	}

	// A target that ctl has set stays until the file's changes.
	if target := config.Env.MemoryTarget; target != cmp.Or(n.reloaded, n.config).Env.MemoryTarget {
		if err := n.engine.SetMemoryTarget(target); err != nil {
			warnings = append(warnings, "memory_target stays: "+err.Error())
		}
	}

	n.reloaded = config
	n.setLogLevel(config)

	return warnings, nil
}

func (n *serveNode) Status() admin.Status {
	status := admin.Status{
		Version:       release,
		PID:           os.Getpid(),
		UptimeSeconds: int64(n.Uptime().Seconds()),
		Config:        n.config.Path,
		Listen:        n.Addresses(),
		Fingerprint:   fmt.Sprintf("%016x", n.engine.Fingerprint()),
		MemoryTarget:  n.engine.MemoryTarget(),
		Devices:       n.Devices(),
	}

	for _, backend := range n.Backends() {
		status.Backends = append(status.Backends, admin.Backend(backend))
	}

	return status
}

func (n *serveNode) Occupancy(cells int) []engine.StoreMap { return n.engine.Occupancy(cells) }
