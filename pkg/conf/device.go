package conf

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ErrUnknownDevice says that an ID names no book or store, or more than one.
var ErrUnknownDevice = errors.New("unknown device")

// WholeBook is the store index of an Address that names a book.
const WholeBook = -1

// Address identifies a book or a store by its index in Env.Books, and its index in that book's Stores.
type Address struct{ Book, Store int }

// StoreName returns the full name of a store, "book.store".
func StoreName(bookID, storeID string) string {
	return bookID + "." + storeID
}

// FindDevice finds a book by its ID, or a store by its full name or a unique ID.
// Its error wraps ErrUnknownDevice.
func (e *Env) FindDevice(id string) (Address, error) {
	if index := slices.IndexFunc(e.Books, func(book Book) bool { return book.ID == id }); index >= 0 {
		return Address{Book: index, Store: WholeBook}, nil
	}

	found := e.storesNamed(id)

	switch {
	case len(found) == 1:
		return found[0].address, nil
	case len(found) > 1:
		return Address{}, fmt.Errorf("%w %q: say which of %s", ErrUnknownDevice, id, strings.Join(namesOf(found), ", "))
	case len(e.Books) == 0:
		return Address{}, fmt.Errorf("%w %q: the configuration has no books", ErrUnknownDevice, id)
	}

	return Address{}, fmt.Errorf("%w %q: the configuration has %s", ErrUnknownDevice, id, strings.Join(e.deviceNames(), ", "))
}

func (e *Env) deviceNames() []string {
	var names []string

	for _, book := range e.Books {
		names = append(names, book.ID)

		for _, store := range book.Stores {
			names = append(names, StoreName(book.ID, store.ID))
		}
	}

	return names
}

// placedStore is a store with its book.
type placedStore struct {
	*Store
	book    *Book
	name    string // "book.store"
	address Address
}

func (e *Env) stores() []placedStore {
	var stores []placedStore

	for i := range e.Books {
		book := &e.Books[i]

		for j := range book.Stores {
			store := &book.Stores[j]
			stores = append(stores, placedStore{store, book, StoreName(book.ID, store.ID), Address{Book: i, Store: j}})
		}
	}

	return stores
}

// storesNamed returns the stores whose full name or ID is name.
func (e *Env) storesNamed(name string) []placedStore {
	return slices.DeleteFunc(e.stores(), func(store placedStore) bool { return name != store.name && name != store.ID })
}

func namesOf(stores []placedStore) []string {
	var names []string
	for _, store := range stores {
		names = append(names, store.name)
	}

	return names
}
