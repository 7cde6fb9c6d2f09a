package node

import (
	"cmp"
	"slices"
	"sync"

	"mse/pkg/conf"
)

// reloader applies a changed configuration to a running node, one reload at a time.
type reloader struct {
	node *node

	mutex   sync.Mutex   // held for a whole reload, a whole restart, or the draining of a backend
	latest  *conf.Config // the last configuration that was applied
	books   []conf.Book  // the books that the engine has
	refusal error        // set once the node is stopping or has been replaced
}

func newReloader(n *node) *reloader {
	return &reloader{node: n, latest: n.config, books: slices.Clone(n.config.Env.Books)}
}

// refuse waits for the reload or restart in progress, and refuses all later ones. It returns the
// reason that they get: an earlier reason stays in effect.
func (r *reloader) refuse(reason error) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	r.refusal = cmp.Or(r.refusal, reason)

	return r.refusal
}

// reload reads the configuration again, applies it, and logs the outcome. After an error the old
// configuration stays in effect.
func (r *reloader) reload() (warnings []string, err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	if r.refusal != nil {
		return nil, r.refusal
	}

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

	if warnings, err = r.addBooks(config); err != nil {
		return nil, err
	}

	if err := n.proxy.Reload(config); err != nil {
		return nil, err
	}

	warnings = slices.Concat(config.Warnings, warnings)
	for _, key := range r.needRestart(config) {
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
