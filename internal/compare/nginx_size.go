//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"mse/pkg/conf"
)

const (
	sizeCheckInterval = 100 * time.Millisecond

	// A full cache's mean size may differ from its limit by this share.
	sizeTolerance = 0.05
)

// holdToSize keeps nginx to its max_size until check is called, which reports whether that worked.
// It does nothing for mse, whose store is a file of fixed size.
//
// nginx's cache manager sleeps for ten seconds whenever the cache fits, and in that time a trial can
// double the cache. But a manager checks the size when it starts, and nginx replaces a manager that ends.
func (t *trial) holdToSize() (check func() error) {
	if t.product.name != "nginx" {
		return func() error { return nil }
	}

	limit := float64(t.setup.DiskMiB * conf.MiB)
	stop, stopped := make(chan struct{}), make(chan struct{})

	var sum, samples float64

	go func() {
		defer close(stopped)

		for {
			select {
			case <-stop:
				return
			case <-time.After(sizeCheckInterval):
			}

			// The size is sampled just before the manager runs, when it is largest.
			if size := float64(nginxCacheSize(t.setup.Folder)); samples > 0 || size >= limit {
				sum, samples = sum+size, samples+1
			}

			t.process.endCacheManager()
		}
	}()

	return func() error {
		close(stop)
		<-stopped

		mean := sum / max(samples, 1)
		if mean < (1-sizeTolerance)*limit || mean > (1+sizeTolerance)*limit {
			return fmt.Errorf("once full, it held %.0f MiB on average instead of %d", mean/float64(conf.MiB), t.setup.DiskMiB)
		}

		notef("nginx held %.0f MiB on average once full, with a limit of %d", mean/float64(conf.MiB), t.setup.DiskMiB)

		return nil
	}
}

// nginxCacheSize adds up nginx's finished cache files. A file that is still arriving has a dot in its name.
func nginxCacheSize(folder string) (size int64) {
	entries, _ := os.ReadDir(filepath.Join(folder, "objects"))

	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && !strings.Contains(entry.Name(), ".") {
			size += info.Size()
		}
	}

	return size
}

// endCacheManager ends the cache manager among the children of an nginx master process.
func (p *process) endCacheManager() {
	for _, id := range p.members() {
		if title, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", id)); bytes.HasPrefix(title, []byte("nginx: cache manager")) {
			_ = syscall.Kill(id, syscall.SIGTERM) // it may have gone already
		}
	}
}
