package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/provision"
)

const (
	keptFolderMode = 0o700
	keptFileMode   = 0o644

	leastTarget = 32 * conf.MiB
)

// testbed is a real engine on a book and a store of its own.
type testbed struct {
	engine  *engine.Engine
	env     conf.Env
	options engine.Options
	scratch string // the folder to remove at the end; "" for one that is kept
	meta    []byte // what every object has for headers
}

// site says where a testbed's files go.
type site struct {
	parent string // of a scratch folder
	keep   string // a folder to use in place of that, and to leave
	reuse  bool   // a cache that is already in keep may be used
}

func openTestbed(ctx context.Context, where site, sizes layout, meta []byte, options engine.Options) (_ *testbed, err error) {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}

	t := &testbed{options: options, meta: meta}

	if where.keep == "" {
		if t.scratch, err = newScratch(where.parent, sizes.book+sizes.store); err != nil {
			return nil, err
		}
	}

	if err = t.provide(ctx, where, sizes); err == nil {
		t.engine, err = engine.Open(t.env, options)
	}

	if err != nil {
		return nil, errors.Join(err, t.close())
	}

	return t, nil
}

func (t *testbed) provide(ctx context.Context, where site, sizes layout) error {
	file := conf.DataFile(cmp.Or(where.keep, t.scratch))

	// A fixed memory may be smaller than any target that a configuration can have.
	memory := sizes.memory
	sizes.memory = max(memory, leastTarget)
	text := []byte(sizes.configuration(`From "mse bench engine".`) + "\n[serve]\nadmin = \"admin.sock\"\n")

	config, err := conf.Parse(file, text)
	if err != nil {
		return err
	}

	t.env = config.Env
	t.env.MemoryTarget = conf.MemoryTarget{Bytes: memory}

	switch entries, err := os.ReadDir(filepath.Dir(file)); {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case len(entries) > 0 && !where.reuse:
		return fmt.Errorf("%s is not empty: name a new folder, or add --force to write to the cache that it has", where.keep)
	}

	if _, err := os.Stat(file); err == nil {
		return t.adopt(file)
	}

	if err := os.MkdirAll(filepath.Dir(file), keptFolderMode); err != nil {
		return err
	}

	if _, err := provision.Configure(ctx, t.env, provision.Options{}); err != nil {
		return err
	}

	return os.WriteFile(file, text, keptFileMode)
}

// adopt takes the devices of a kept folder as they are.
func (t *testbed) adopt(file string) error {
	existing, err := conf.Load(file)
	if err != nil {
		return err
	}

	books := existing.Env.Books
	if len(books) != 1 || len(books[0].Stores) != 1 {
		return fmt.Errorf("%s must have one book with one store", existing.Path)
	}

	t.env.Books, t.env.StatelogPath = books, existing.Env.StatelogPath

	return nil
}

// restart leaves the memory cache empty.
func (t *testbed) restart() (err error) {
	running := t.engine
	t.engine = nil

	if err := running.Close(); err != nil {
		return err
	}

	t.engine, err = engine.Open(t.env, t.options)

	return err
}

func (t *testbed) close() error {
	var err error
	if t.engine != nil {
		err = t.engine.Close()
	}

	if t.scratch != "" {
		err = errors.Join(err, os.RemoveAll(t.scratch))
	}

	return err
}

func (t *testbed) storeSize() int64 {
	return t.env.Books[0].Stores[0].Size
}
