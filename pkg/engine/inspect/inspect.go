// Package inspect reads books without changing them, also while a server has them.
// It sees a book as a start would, with its journal applied.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// Inspector reads the books of an environment.
type Inspector struct {
	Env conf.Env

	// IDs names books and stores. A book stands for its stores too, and none for all.
	IDs []string

	// CompileBan lets objects that a ban covers be left out.
	CompileBan engine.BanCompiler

	Instance string // selects the statelog
	FS       aio.FS
	Logger   *slog.Logger
}

func (i Inspector) opener() mount.Opener {
	return mount.NewOpener(i.FS, aio.ReadOnly, i.Logger)
}

// InUse returns the IDs of the books that a writer has, and may change under a reader.
func (i Inspector) InUse() []string {
	selections, _ := mount.Select(i.Env, i.IDs) // the reading will report a bad ID

	var busy []string

	for _, selection := range selections {
		if inUse, _ := i.opener().FS.InUse(selection.Book.Filename); inUse {
			busy = append(busy, selection.Book.ID)
		}
	}

	return busy
}

// Behind returns the IDs of the books that have missed invalidations. A start applies
// those, so it will not serve all that they list.
func (i Inspector) Behind(ctx context.Context) (behind []string) {
	log, err := statelog.Open(i.opener().FS, i.Env, i.Instance)
	if err != nil {
		return nil
	}

	// The reading proper will report what cannot be read.
	_ = i.eachBook(ctx, func(book *openBook) error {
		if known := log.Book(book.Book.ID); len(known.Missed) > 0 || known.MustBeEmptied(book.Book.Filename, &book.Super) {
			behind = append(behind, book.Book.ID)
		}

		return nil
	})

	return behind
}

// openBook is one book under inspection.
type openBook struct {
	*ledger.Image
	mount.Selection
	opener mount.Opener
	stores map[uint8]aio.Device
}

// eachBook visits the selected books. One that cannot be read does not hide the others.
func (i Inspector) eachBook(ctx context.Context, visit func(*openBook) error) error {
	selections, err := mount.Select(i.Env, i.IDs)
	if err != nil {
		return err
	}

	var unreadable []error

	for _, selection := range selections {
		book := &openBook{Selection: selection, opener: i.opener(), stores: map[uint8]aio.Device{}}

		if book.Image, err = book.opener.Book(selection.Book); err != nil {
			unreadable = append(unreadable, err)

			continue
		}

		err = errors.Join(visit(book), ctx.Err())
		if book.close(); err != nil {
			return err
		}
	}

	return errors.Join(unreadable...)
}

// close cannot lose anything, since nothing was written.
func (b *openBook) close() {
	for _, device := range b.stores {
		_ = device.Close()
	}

	_ = b.Device.Close()
}

func (b *openBook) storeConfig(index uint8) (conf.Store, bool) {
	at := slices.IndexFunc(b.Stores, func(store conf.Store) bool { return store.ID == b.Super.Stores[index].ID })
	if at < 0 {
		return conf.Store{}, false
	}

	return b.Stores[at], true
}

func (b *openBook) selected(index uint8) bool {
	_, configured := b.storeConfig(index)

	return b.Whole || configured
}

func (b *openBook) read(extent format.Extent) ([]byte, error) {
	if b.stores[extent.Store] == nil {
		config, configured := b.storeConfig(extent.Store)
		if !configured {
			return nil, fmt.Errorf("the store %s.%s is not in the configuration; name one that has it with -c", b.Super.ID, b.Super.Stores[extent.Store].ID)
		}

		opened, err := b.opener.Store(&b.Super, config)
		if err != nil {
			return nil, err
		}

		b.stores[extent.Store] = opened.Device
	}

	return store.ReadExtent(b.stores[extent.Store], extent)
}

// EnvOf makes an environment of one book, for a tool that is given its path. The
// stores are looked for in the book's folder; it returns the IDs of those that are not there.
func EnvOf(path string) (env conf.Env, elsewhere []string, err error) {
	opener := mount.NewOpener(nil, aio.ReadOnly, nil)

	image, err := opener.Book(conf.DefaultBook("", path, 0))
	if problem, ok := errors.AsType[*mount.Problem](err); ok && (problem.Code == mount.Foreign || problem.Code == mount.Swapped) {
		return env, nil, fmt.Errorf("%s is not a book: %s; give a book's path, or a configuration with -c", path, problem.Detail)
	}

	if err != nil {
		return env, nil, err
	}
	defer image.Device.Close()

	book := conf.DefaultBook(image.Super.ID, path, image.Super.Size)
	neighbours, _ := os.ReadDir(filepath.Dir(path)) // then the stores are elsewhere

	for _, entry := range image.Super.Stores {
		if entry.UID == 0 {
			continue
		}

		config := conf.DefaultStore(entry.ID, "", entry.Size)

		found := slices.ContainsFunc(neighbours, func(neighbour os.DirEntry) bool {
			config.Filename = filepath.Join(filepath.Dir(path), neighbour.Name())

			return neighbour.Type().IsRegular() && isStore(opener, &image.Super, config)
		})
		if found {
			book.Stores = append(book.Stores, config)
		} else {
			elsewhere = append(elsewhere, entry.ID)
		}
	}

	env = conf.DefaultEnv()
	env.Books = []conf.Book{book}

	return env, elsewhere, nil
}

func isStore(opener mount.Opener, super *format.Superblock, config conf.Store) bool {
	opened, err := opener.Store(super, config)
	if err != nil {
		return mount.CodeOf(err) == mount.Truncated
	}

	return opened.Device.Close() == nil
}
