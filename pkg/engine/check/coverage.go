package check

import (
	"errors"
	"fmt"
	"slices"

	"mse/internal/hint"
	"mse/pkg/conf"
)

// skip notes something that the check did not look at.
func (c *checker) skip(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.report.Skipped = append(c.report.Skipped, fmt.Sprintf(format, args...))
}

// skipStore notes a store that could not be read. A reason makes the check incomplete. Pass
// nil if a finding already reports the store's problem.
func (c *checker) skipStore(name string, reason error) {
	c.skip("the store %s, which could not be read", name)

	c.mu.Lock()
	defer c.mu.Unlock()

	c.incomplete = errors.Join(c.incomplete, reason)
}

// skipUnconfigured notes the stores that the book lists, but whose files are unknown:
// the book was named by its path, or they have left the configuration.
func (c *checker) skipUnconfigured() {
	if !c.selection.Whole {
		return
	}

	for index, entry := range c.image.Super.Stores {
		if entry.UID == 0 || slices.ContainsFunc(c.selection.Stores, func(store conf.Store) bool { return store.ID == entry.ID }) {
			continue
		}

		name := conf.StoreName(c.image.Super.ID, entry.ID)
		c.stores[index] = &storeChecker{checker: c, name: name}

		// A quick check asks only about the book.
		if c.Quick {
			c.skipStore(name, nil)

			continue
		}

		c.skipStore(name, hint.Errorf("%s: the store %s was not checked, because its file is unknown; name a configuration that has it with -c, "+
			"or detach a store that is gone for good with %s", c.selection.Book.Filename, name, hint.Command("mkfs resize")))
	}
}
