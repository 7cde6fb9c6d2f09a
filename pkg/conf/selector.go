package conf

import (
	"fmt"
	"slices"

	"mse/internal/suggest"
)

// Selectors lists every word that selects the given store of this book, when used in a rule's
// stores, in default_stores or in demote_to.
func (b *Book) Selectors(store Store) []string {
	return append([]string{AllStores}, b.labels(store)...)
}

// labels returns the selectors that come from the file: the store's names, its book's id, and their tags.
func (b *Book) labels(store Store) []string {
	return slices.Concat([]string{StoreName(b.ID, store.ID), store.ID, b.ID}, store.Tags, b.Tags)
}

func (s placedStore) labels() []string {
	return s.book.labels(*s.Store)
}

func (s placedStore) hasLabel(label string) bool {
	return label != "" && slices.Contains(s.labels(), label)
}

// StoresMatching returns the full names of the stores that a selector chooses.
func (e *Env) StoresMatching(selector string) []string {
	return namesOf(slices.DeleteFunc(e.stores(), func(store placedStore) bool {
		return !slices.Contains(store.book.Selectors(*store.Store), selector)
	}))
}

// unmatched explains why a selector chooses no store, or returns "" if the selector is valid.
func (e *Env) unmatched(selector string) string {
	if selector == AllStores || selector == NoStores || len(e.StoresMatching(selector)) > 0 {
		return ""
	}

	var known []string
	for _, store := range e.stores() {
		known = append(known, store.labels()...)
	}

	return fmt.Sprintf("no store has the tag, id or book %q%s", selector, suggest.DidYouMean(selector, known))
}

func (e *Env) checkDefaultStores(c *checker) {
	if reason := e.unmatched(e.DefaultStores); reason != "" {
		c.refuse(&e.DefaultStores, "%s", reason)
	}
}

func (e *Env) checkReservedLabels(c *checker) {
	for _, store := range e.stores() {
		for _, reserved := range []string{AllStores, NoStores} {
			if store.hasLabel(reserved) {
				c.refuse(store.Store, "%q is reserved, and cannot be the id or a tag of a store or of its book", reserved)
			}
		}
	}
}
