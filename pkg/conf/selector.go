package conf

import (
	"fmt"
	"slices"
	"strings"
)

// placedStore is a store with its book.
type placedStore struct {
	*Store
	book *Book
	name string // "book.store"
}

func (e *Env) stores() []placedStore {
	var stores []placedStore

	for i := range e.Books {
		book := &e.Books[i]
		for j := range book.Stores {
			stores = append(stores, placedStore{&book.Stores[j], book, book.ID + "." + book.Stores[j].ID})
		}
	}

	return stores
}

// selectors lists every word that chooses the store.
func (s placedStore) selectors() []string {
	return slices.Concat([]string{s.name, s.ID, s.book.ID}, s.Tags, s.book.Tags)
}

func (s placedStore) matches(selector string) bool {
	return selector != "" && slices.Contains(s.selectors(), selector)
}

// StoresMatching returns, each as "book.store", the stores that a tag, a book
// id, a store id, a full name or AllStores chooses.
func (e *Env) StoresMatching(selector string) []string {
	var names []string

	for _, store := range e.stores() {
		if selector == AllStores || store.matches(selector) {
			names = append(names, store.name)
		}
	}

	return names
}

// unmatched says why a selector chooses no store, or returns "" if it is sound.
func (e *Env) unmatched(selector string) string {
	if selector == AllStores || selector == NoStores || len(e.StoresMatching(selector)) > 0 {
		return ""
	}

	var known []string
	for _, store := range e.stores() {
		known = append(known, store.selectors()...)
	}

	return fmt.Sprintf("no store has the tag, id or book %q%s", selector, didYouMean(selector, known))
}

// findStore finds the one store that has a full name or an id.
func findStore(stores []placedStore, name string) (placedStore, error) {
	var found []placedStore
	var all, candidates []string

	for _, store := range stores {
		all = append(all, store.name)

		if name == store.name || name == store.ID {
			found = append(found, store)
			candidates = append(candidates, store.name)
		}
	}

	switch len(found) {
	case 0:
		return placedStore{}, fmt.Errorf("there is no store %q%s", name, didYouMean(name, all))
	case 1:
		return found[0], nil
	}

	return placedStore{}, fmt.Errorf("several stores have the id %q; write %s", name, alternatives(candidates))
}

func (e *Env) checkDefaultStores(c *checker) {
	if reason := e.unmatched(e.DefaultStores); reason != "" {
		c.refuse(&e.DefaultStores, "%s", reason)
	}

	for _, store := range e.stores() {
		for _, reserved := range []string{AllStores, NoStores} {
			if store.matches(reserved) {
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
		if !to.matches(from.DemoteTo) {
			continue
		}

		if start := slices.Index(chain, to.name); start >= 0 {
			s.refuse(&from.DemoteTo, "objects would move in a cycle: %s -> %s", strings.Join(chain[start:], " -> "), to.name)

			return
		}

		s.follow(to, chain)
	}
}
