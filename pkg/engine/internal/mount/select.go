package mount

import (
	"errors"
	"fmt"
	"strings"

	"mse/pkg/conf"
)

// ErrUnknownDevice says that an ID names no book or store, or more than one.
var ErrUnknownDevice = errors.New("unknown device")

// WholeBook is the store index of an address that names a book.
const WholeBook = -1

// Address is the place of a book or a store in the configuration.
type Address struct{ Book, Store int }

// Resolve finds a book by its ID, or a store as "book.store" or by a unique ID.
func Resolve(env conf.Env, id string) (Address, error) {
	var (
		matches        []Address
		names, matched []string
	)

	for bookIndex, book := range env.Books {
		if book.ID == id {
			return Address{bookIndex, WholeBook}, nil
		}

		names = append(names, book.ID)

		for storeIndex, store := range book.Stores {
			name := book.ID + "." + store.ID
			names = append(names, name)

			if id == name || id == store.ID {
				matches, matched = append(matches, Address{bookIndex, storeIndex}), append(matched, name)
			}
		}
	}

	switch {
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		return Address{}, fmt.Errorf("%w %q: say which of %s", ErrUnknownDevice, id, strings.Join(matched, ", "))
	case len(names) == 0:
		return Address{}, fmt.Errorf("%w %q: the configuration has no books", ErrUnknownDevice, id)
	}

	return Address{}, fmt.Errorf("%w %q: the configuration has %s", ErrUnknownDevice, id, strings.Join(names, ", "))
}

// Selection is the part of one book that a command was asked to work on.
type Selection struct {
	Book   conf.Book
	Whole  bool // the book itself, and so all of its stores
	Stores []conf.Store
}

// Targets returns the book, and then the selected stores.
func (s Selection) Targets() []Target {
	targets := []Target{BookTarget(s.Book)}
	for _, store := range s.Stores {
		targets = append(targets, StoreTarget(s.Book.ID, store))
	}

	return targets
}

// Select resolves IDs, in the order of the configuration. No IDs mean everything.
func Select(env conf.Env, ids []string) ([]Selection, error) {
	named := map[Address]bool{}

	for _, id := range ids {
		address, err := Resolve(env, id)
		if err != nil {
			return nil, err
		}

		named[address] = true
	}

	var selections []Selection

	for bookIndex, book := range env.Books {
		selection := Selection{Book: book, Whole: len(ids) == 0 || named[Address{bookIndex, WholeBook}]}

		for storeIndex, store := range book.Stores {
			if selection.Whole || named[Address{bookIndex, storeIndex}] {
				selection.Stores = append(selection.Stores, store)
			}
		}

		if selection.Whole || len(selection.Stores) > 0 {
			selections = append(selections, selection)
		}
	}

	return selections, nil
}
