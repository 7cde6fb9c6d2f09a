package mount

import "mse/pkg/conf"

// Selection is the part of one book that a command was asked to work on.
type Selection struct {
	Book   conf.Book
	Whole  bool // the book itself is selected, and so are all of its stores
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

// Select resolves IDs to devices, in the order of the configuration. An empty list selects
// everything.
func Select(env conf.Env, ids []string) ([]Selection, error) {
	named := map[conf.Address]bool{}

	for _, id := range ids {
		address, err := env.FindDevice(id)
		if err != nil {
			return nil, err
		}

		named[address] = true
	}

	var selections []Selection

	for bookIndex, book := range env.Books {
		selection := Selection{Book: book, Whole: len(ids) == 0 || named[conf.Address{Book: bookIndex, Store: conf.WholeBook}]}

		for storeIndex, store := range book.Stores {
			if selection.Whole || named[conf.Address{Book: bookIndex, Store: storeIndex}] {
				selection.Stores = append(selection.Stores, store)
			}
		}

		if selection.Whole || len(selection.Stores) > 0 {
			selections = append(selections, selection)
		}
	}

	return selections, nil
}
