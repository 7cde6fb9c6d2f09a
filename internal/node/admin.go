package node

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"mse/pkg/admin"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy"
)

// adminAdapter implements admin.Node. It passes each request to the proxy, the engine or the
// reloader, and marks the errors that are the client's fault.
type adminAdapter struct {
	*node
}

func (a adminAdapter) Purge(url string, mode engine.PurgeMode) (int, error) {
	count, err := a.proxy.Purge(url, mode)

	return count, refuseBadInput(err)
}

func (a adminAdapter) PurgeTags(tags []string, mode engine.PurgeMode) (int, error) {
	return a.proxy.PurgeTags(tags, mode)
}

func (a adminAdapter) Ban(expression string) error {
	return refuseBadInput(a.proxy.Ban(expression))
}

// refuseBadInput marks a malformed URL or ban as the client's fault.
func refuseBadInput(err error) error {
	if errors.Is(err, proxy.ErrBadURL) || errors.Is(err, engine.ErrBadBan) {
		return admin.Refusal(err)
	}

	return err
}

func (a adminAdapter) Offline(id string) error { return a.completeHints(a.engine.Offline(id)) }
func (a adminAdapter) Online(id string) error  { return a.completeHints(a.engine.Online(id)) }
func (a adminAdapter) Reset(id string) error   { return a.completeHints(a.engine.Reset(id)) }

// completeHints adds the flags that only the server knows to the commands that err suggests.
// An unknown device keeps its error, which the API answers with a 404.
func (a adminAdapter) completeHints(err error) error {
	if err == nil || errors.Is(err, conf.ErrUnknownDevice) {
		return err
	}

	return errors.New(a.options.ClientHints.Complete(err))
}

func (a adminAdapter) SetMemoryTarget(target conf.MemoryTarget) error {
	return admin.Refusal(a.engine.SetMemoryTarget(target))
}

// SetLogLevel implements admin.LogLeveler. Unlike the configuration's level, this level overrides -q.
func (a adminAdapter) SetLogLevel(level slog.Level) {
	a.log.level.Set(level)
}

func (a adminAdapter) Reload() ([]string, error) {
	warnings, err := a.reloader.reload()

	return warnings, admin.Refusal(err)
}

func (a adminAdapter) Status() admin.Status {
	status := admin.Status{
		Version:       a.options.Version,
		PID:           os.Getpid(),
		UptimeSeconds: int64(a.proxy.Uptime().Seconds()),
		Config:        a.config.Path,
		Listen:        a.proxy.Addresses(),
		Fingerprint:   fmt.Sprintf("%016x", a.engine.Fingerprint()),
		MemoryTarget:  a.engine.MemoryTarget(),
		LogLevel:      strings.ToLower(a.log.level.Level().String()),
		HandsOver:     true,
		Devices:       a.Devices(),
	}

	for _, backend := range a.proxy.Backends() {
		status.Backends = append(status.Backends, admin.Backend(backend))
	}

	return status
}

func (a adminAdapter) Devices() []engine.DeviceStatus {
	devices := a.engine.Devices()

	// The devices are not offline while they change hands.
	if released := a.restarter.released.Load(); released != nil {
		devices = slices.Clone(*released)
	}

	for index, device := range devices {
		devices[index].Reason = a.options.ClientHints.CompleteText(device.Reason)
	}

	return devices
}

func (a adminAdapter) Counters() []counter.Sample            { return a.proxy.Counters() }
func (a adminAdapter) Latencies() []counter.Distribution     { return a.proxy.Latencies() }
func (a adminAdapter) Occupancy(cells int) []engine.StoreMap { return a.engine.Occupancy(cells) }
