package inspect

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// Identify returns the kind ("book" or "store") and the name of the device at a
// path. The kind is "" if the path holds neither, or cannot be read.
func Identify(path string) (kind, name string) {
	held, found := mount.NewOpener(nil, aio.ReadOnly, nil).Identify(path)
	if !found {
		return "", ""
	}

	return held.Kind(), held.Name
}

// BookAt returns a default configuration for the book at a path, for a tool that has no
// configuration file. It looks for the book's stores in the same folder, and returns the IDs
// of the stores that it did not find there.
func BookAt(path string) (_ conf.Book, elsewhere []string, _ error) {
	opener := mount.NewOpener(nil, aio.ReadOnly, nil)

	image, err := opener.Book(conf.DefaultBook("", path, 0))
	if problem, ok := errors.AsType[*mount.Problem](err); ok && (problem.Code == mount.Foreign || problem.Code == mount.Swapped) {
		return conf.Book{}, nil, fmt.Errorf("%s is not a book: %s; give a book's path, or a configuration with -c", path, problem.Detail)
	}

	if err != nil {
		return conf.Book{}, nil, err
	}
	defer image.Device.Close()

	book := conf.DefaultBook(image.Super.ID, path, image.Super.Size)

	for _, entry := range image.Super.Stores {
		if entry.UID == 0 {
			continue
		}

		if store, found := findStore(opener, &image.Super, entry, filepath.Dir(path)); found {
			book.Stores = append(book.Stores, store)
		} else {
			elsewhere = append(elsewhere, entry.ID)
		}
	}

	return book, elsewhere, nil
}

func findStore(opener mount.Opener, super *format.Superblock, entry format.StoreEntry, folder string) (_ conf.Store, found bool) {
	files, _ := os.ReadDir(folder) // if the folder cannot be listed, no store is found

	for _, file := range files {
		store := conf.DefaultStore(entry.ID, filepath.Join(folder, file.Name()), entry.Size)
		if file.Type().IsRegular() && isStore(opener, super, store) {
			return store, true
		}
	}

	return conf.Store{}, false
}

func isStore(opener mount.Opener, super *format.Superblock, config conf.Store) bool {
	opened, err := opener.Store(super, config)
	if err != nil {
		return mount.CodeOf(err) == mount.Truncated
	}

	return opened.Device.Close() == nil
}
