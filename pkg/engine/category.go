package engine

import (
	"cmp"
	"fmt"
	"slices"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// category is a leaf of the configured tree of categories.
type category struct {
	path      string
	memory    *memory.Category
	selectors []string // select its stores
	stores    growing[*storeDevice]
	weighting conf.StoreSelect
	turn      atomic.Uint64
}

type categories struct {
	root   *memory.Category
	leaves []*category
	byPath map[string]*category

	// fallback takes the objects that no rule assigns. It is nil if such objects are refused.
	fallback *category
}

func newCategories(env conf.Env, books bookList) categories {
	c := categories{byPath: map[string]*category{}}
	root := conf.Category{MemoryWeight: 1, Children: env.Categories}

	if len(env.Categories) == 0 {
		root.Stores = []string{conf.AllStores}
	}

	c.root = c.add(env, "", root)
	c.addStores(books.stores())

	c.fallback = c.byPath[env.DefaultCategory]
	if len(env.Categories) == 0 {
		c.fallback = c.leaves[0]
	}

	return c
}

func (c *categories) add(env conf.Env, path string, config conf.Category) *memory.Category {
	node := &memory.Category{Weight: config.MemoryWeight, Subdivisions: max(cmp.Or(config.Subdivisions, env.DefaultSubdivisions), 1)}

	for _, child := range config.Children {
		childPath := child.Name
		if path != "" {
			childPath = path + "." + child.Name
		}

		child.Subdivisions = cmp.Or(child.Subdivisions, config.Subdivisions)
		child.StoreSelect = cmp.Or(child.StoreSelect, config.StoreSelect)
		node.Children = append(node.Children, c.add(env, childPath, child))
	}

	if len(config.Children) > 0 {
		return node
	}

	leaf := &category{path: path, memory: node, selectors: config.Stores, weighting: cmp.Or(config.StoreSelect, env.DefaultStoreSelect)}
	c.leaves = append(c.leaves, leaf)
	c.byPath[path] = leaf

	return node
}

// addStores gives each leaf the stores that it selects.
func (c *categories) addStores(stores []*storeDevice) {
	for _, leaf := range c.leaves {
		for _, store := range stores {
			if slices.ContainsFunc(leaf.selectors, store.matches) {
				leaf.stores.add(store)
			}
		}
	}
}

// of returns the category of a stored object, or a default if that category is no longer
// configured.
func (c *categories) of(description *format.Description) *category {
	return cmp.Or(c.byPath[string(description.Category)], c.fallback, c.leaves[0])
}

func (c *categories) named(path string) (*category, error) {
	switch {
	case path != "" && c.byPath[path] != nil:
		return c.byPath[path], nil
	case path != "":
		return nil, fmt.Errorf("%w: %q is not a leaf of env.categories", ErrNoCategory, path)
	case c.fallback == nil:
		return nil, fmt.Errorf("%w: no rule assigns one, and default_category is %q", ErrNoCategory, conf.FailCategory)
	}

	return c.fallback, nil
}
