package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/provision"
)

const (
	folderMode        = 0o700
	configurationMode = 0o644

	// leastTarget is the smallest valid memory_target. With FixedMemory the engine may be given less.
	leastTarget = 32 * conf.MiB
)

// provide sets t.env, and creates the configuration and the devices in the folder, as "serve --data" would.
func (t *Testbed) provide(ctx context.Context) error {
	folder := cmp.Or(t.options.Keep, t.scratch)
	if err := t.mayUse(folder); err != nil {
		return err
	}

	layout := t.options.Layout
	layout.Memory = max(layout.Memory, leastTarget)

	file := conf.DataFile(folder)
	text := []byte(layout.Configuration(`From "mse bench engine".`))

	config, err := conf.Parse(file, text)
	if err != nil {
		return err
	}

	t.env = config.Env
	t.env.MemoryTarget = conf.MemoryTarget{Bytes: t.options.Memory}

	if _, err := os.Stat(file); err == nil {
		return t.adopt(file)
	}

	if err := os.MkdirAll(folder, folderMode); err != nil {
		return err
	}

	if _, err := provision.Configure(ctx, t.env, provision.Options{}); err != nil {
		return err
	}

	return os.WriteFile(file, text, configurationMode)
}

func (t *Testbed) mayUse(folder string) error {
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}

	if len(entries) > 0 && !t.options.Force {
		return fmt.Errorf("%s is not empty: name a new folder, or add --force to write to the cache that it has", folder)
	}

	return nil
}

// adopt uses the existing devices of a kept folder, whatever their sizes.
func (t *Testbed) adopt(file string) error {
	existing, err := conf.Load(file)
	if err != nil {
		return err
	}

	books := existing.Env.Books
	if len(books) != 1 || len(books[0].Stores) != 1 {
		return fmt.Errorf("%s must have one book with one store", existing.Path)
	}

	if chosen := t.options.Engine; chosen != "" && chosen != aio.Auto {
		books[0].AIOEngine = conf.AIOEngine(chosen)
		books[0].Stores[0].AIOEngine = conf.AIOEngine(chosen)
	}

	t.env.Books = books
	t.env.StatelogPath = existing.Env.StatelogPath

	return nil
}
