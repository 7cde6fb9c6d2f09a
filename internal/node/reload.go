package node

import (
	"sync"

	"mse/pkg/conf"
)

// reloader applies a changed configuration to a running node, one reload at a time.
type reloader struct {
	node *node

	mutex  sync.Mutex   // held for a whole reload
	latest *conf.Config // the last configuration that was applied
}

func newReloader(n *node) *reloader {
	return &reloader{node: n, latest: n.config}
}

// reload reads the configuration again, applies it, and logs the outcome. After an error the old
// configuration stays in effect.
func (r *reloader) reload() (warnings []string, err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	n := r.node

	n.notify(n.manager.Reloading)
	defer n.notify(n.manager.Ready)

	if warnings, err = r.apply(); err != nil {
		n.log.Error("reload failed; the old configuration stays", "error", err)

		return nil, err
	}

	for _, warning := range warnings {
		n.log.Warn(warning)
	}

	n.log.Info("reloaded")

	return warnings, nil
}

func (r *reloader) apply() (warnings []string, err error) {
	n := r.node

	config, err := n.options.ReadConfig()
	if err != nil {
		return nil, err
	}

	if err := n.proxy.Reload(config); err != nil {
		return nil, err
	}

	warnings = config.Warnings
	for _, key := range n.config.NeedRestart(config) {
		warnings = append(warnings, key+" has changed, which takes a restart")
	}

	// A value from `ctl set` stays in effect until the same setting changes in the file.
	if target := config.Env.MemoryTarget; target != r.latest.Env.MemoryTarget {
		if err := n.engine.SetMemoryTarget(target); err != nil {
			warnings = append(warnings, "memory_target stays: "+err.Error())
		}
	}

	if level := config.Serve.LogLevel; level != r.latest.Serve.LogLevel {
		n.log.setLevel(level)
	}

	r.latest = config

	return warnings, nil
}
