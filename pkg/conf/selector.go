package conf

import (
	"fmt"
	"slices"
	"strings"
)

// Selectors lists every word that chooses one of the book's stores, as a rule's
// stores, default_stores or demote_to.
func (b *Book) Selectors(store Store) []string {
	return append([]string{AllStores}, b.labels(store)...)
}

// labels are the selectors that the file gives a store.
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

// unmatched says why a selector chooses no store, or returns "" if it is sound.
func (e *Env) unmatched(selector string) string {
	if selector == AllStores || selector == NoStores || len(e.StoresMatching(selector)) > 0 {
		return ""
	}

	var known []string
	for _, store := range e.stores() {
		known = append(known, store.labels()...)
	}

	return fmt.Sprintf("no store has the tag, id or book %q%s", selector, didYouMean(selector, known))
}

func (e *Env) checkDefaultStores(c *checker) {
	if reason := e.unmatched(e.DefaultStores); reason != "" {
		c.refuse(&e.DefaultStores, "%s", reason)
	}

	for _, store := range e.stores() {
		for _, reserved := range []string{AllStores, NoStores} {
			if store.hasLabel(reserved) {
				c.refuse(store.Store, "%q is reserved, and cannot be the id or a tag of a store or of its book", reserved)
			}
		}
	}
}

// checkDemotions makes sure that every chain of demote_to comes to an end.
func (e *Env) checkDemotions(c *checker) {
	search := demotionSearch{checker: c, stores: e.stores(), visited: map[*Store]bool{}}

	for _, store := range search.stores {
		switch {
		case store.DemoteTo == NoStores:
			store.DemoteTo = ""
		case store.DemoteTo == AllStores:
			c.refuse(&store.DemoteTo, "must name slower stores, and %q includes this one", AllStores)
		case store.DemoteTo != "":
			if reason := e.unmatched(store.DemoteTo); reason != "" {
				c.refuse(&store.DemoteTo, "%s", reason)
			}

			search.follow(store, nil)
		}
	}
}

type demotionSearch struct {
	*checker
	stores  []placedStore
	visited map[*Store]bool
}

func (s demotionSearch) follow(from placedStore, chain []string) {
	if s.visited[from.Store] {
		return
	}

	s.visited[from.Store] = true
	chain = append(chain, from.name)

	for _, to := range s.stores {
		if !to.hasLabel(from.DemoteTo) {
			continue
		}

		if start := slices.Index(chain, to.name); start >= 0 {
			s.refuse(&from.DemoteTo, "objects would move in a cycle: %s -> %s", strings.Join(chain[start:], " -> "), to.name)

			return
		}

		s.follow(to, chain)
	}
}
