package provision

import (
	"errors"
	"slices"

	"mse/internal/hint"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// withBook opens a book for work that changes its list of stores, or its objects.
func (j *job) withBook(config conf.Book, work func(*book.Book) error) error {
	image, err := j.opener.Book(config)
	if err != nil {
		return err
	}

	owner, err := j.opener.Recover(image, config, j.env.Eviction)
	if err != nil {
		return err
	}

	return errors.Join(work(owner), owner.Close())
}

// addStore builds a store and adds it to its book. The order makes it safe to interrupt: the
// book first drops the objects of any store that is being replaced, and lists the new store
// only once that is complete.
func (j *job) addStore(owner *book.Book, header format.StoreHeader, size int64, build func() error) error {
	if err := detachStore(owner, header.ID); err != nil {
		return err
	}

	super := owner.Super()

	index := slices.IndexFunc(super.Stores[:], func(entry format.StoreEntry) bool { return entry.UID == 0 })
	if index < 0 {
		return hint.Errorf("book %s has %d stores already; %s detaches those that left the configuration",
			header.BookID, format.MaxStores, hint.Command("mkfs resize"))
	}

	if err := build(); err != nil {
		return err
	}

	j.updateStatelog(header.BookID, func(log *statelog.Log) error { return log.SetOffline(header.BookID, header.ID, "") })

	return owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) {
		stores[index] = format.StoreEntry{ID: header.ID, UID: header.UID, Size: size}
	})
}

// detachStore removes a store and its objects from a book. It does nothing if the book does
// not list the store.
func detachStore(owner *book.Book, id string) error {
	super := owner.Super()

	index, listed := super.StoreIndex(id)
	if !listed {
		return nil
	}

	if err := owner.EmptyStore(owner.Store(index)); err != nil {
		return err
	}

	return owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) { stores[index] = format.StoreEntry{} })
}
