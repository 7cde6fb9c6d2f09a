package conf

import (
	"slices"
	"strings"
)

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
