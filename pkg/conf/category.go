package conf

import (
	"regexp"
	"slices"
	"strings"

	"mse/internal/suggest"
	"mse/pkg/conf/internal/syntax"
)

const (
	treeOfCategories  = "a table of categories"
	maxLeafCategories = 255
	minMemoryWeight   = 0.001
	maxMemoryWeight   = 1_000_000
)

var categoryName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)

// keys lists a category's settings. The aliases are the names used in libconfig files. The last
// entry has no name, because any key that holds a table is a child category.
func (c *Category) keys() []key {
	return []key{
		{
			name:    "memory_weight",
			aliases: []string{"*memory_weight*"},
			value:   number(minMemoryWeight, maxMemoryWeight).in(&c.MemoryWeight).or(1),
			meaning: "The category's relative share of its parent's memory when memory is short. Its siblings may use what it leaves unused.",
		},
		{
			name:        "subdivisions",
			aliases:     []string{"*subdivisions*"},
			value:       integer(1, maxSubdivisions).in(&c.Subdivisions),
			defaultText: "default_subdivisions",
			meaning:     "The number of shards that evict independently.",
		},
		{
			name:    "stores",
			aliases: []string{"*stores*"},
			value:   listOf(word).in(&c.Stores),
			meaning: "The stores of a leaf category, each as BOOK.STORE or by a unique id. A store belongs to at most one category. " +
				"A category without stores keeps its objects in memory only.",
		},
		{
			name:        "store_select",
			aliases:     []string{"*store_select*"},
			value:       storeSelect.in(&c.StoreSelect),
			defaultText: "default_store_select",
			meaning: `How a store is chosen for a new object. The choice is random, weighted by "size", "available" (free bytes), "smooth" (size plus free bytes) ` +
				`or "flat" (equal). "round-robin" takes the stores in turn.`,
		},
		{value: categoryTree{&c.Children}},
	}
}

// categoryTree is the children of a category or of the root, keyed by name.
type categoryTree struct{ target *[]Category }

func (t categoryTree) field() any         { return t.target }
func (t categoryTree) describe() string   { return treeOfCategories }
func (t categoryTree) reset()             { *t.target = nil }
func (t categoryTree) sample() section    { return withDefaults(new(Category)) }
func (t categoryTree) members() []section { return tablesValue[Category, *Category](t).members() }

func (t categoryTree) decode(d *decoder, path string, node *syntax.Node) {
	if node.Kind != syntax.Table {
		d.refuseValue(t, path, node)

		return
	}

	if len(node.Children) > 0 {
		*t.target = make([]Category, len(node.Children))
	}

	for i, child := range node.Children {
		category := withDefaults(&(*t.target)[i])
		category.Name = child.Name
		category.decode(d, join(path, syntax.Key(child.Name)), child)
	}
}

// decode splits a category's table into its settings and its children, and decodes both.
func (c *Category) decode(d *decoder, path string, node *syntax.Node) {
	if node.Kind != syntax.Table {
		d.section(c, path, node)

		return
	}

	properties := &syntax.Node{Kind: syntax.Table, Position: node.Position}
	children := &syntax.Node{Kind: syntax.Table, Position: node.Position}

	for _, entry := range node.Children {
		if entry.Kind == syntax.Table || entry.Name == "" {
			children.Set(entry.Name, entry)
		} else {
			properties.Set(entry.Name, entry)
		}
	}

	d.section(c, path, properties)
	categoryTree{&c.Children}.decode(d, path, children)

	if !categoryName.MatchString(c.Name) {
		d.refuse(c, "the name of a category must be 1 to 64 letters, digits, - or _, starting with a letter")
	}
}

// LeafCategories returns the dotted paths of the categories that can hold objects.
func (e *Env) LeafCategories() []string {
	var paths []string

	visitCategories("", e.Categories, func(path string, category *Category) {
		if len(category.Children) == 0 {
			paths = append(paths, path)
		}
	})

	return paths
}

func visitCategories(parent string, categories []Category, visit func(path string, category *Category)) {
	for i := range categories {
		path := join(parent, categories[i].Name)
		visit(path, &categories[i])
		visitCategories(path, categories[i].Children, visit)
	}
}

// checkLeaf reports a problem unless the field names a leaf category.
func (e *Env) checkLeaf(c *checker, path *string) {
	leaves := e.LeafCategories()
	below := slices.IndexFunc(leaves, func(leaf string) bool { return strings.HasPrefix(leaf, *path+".") })

	switch {
	case slices.Contains(leaves, *path):
	case below >= 0:
		c.refuse(path, "%q has children, and objects go in leaves such as %q", *path, leaves[below])
	default:
		c.refuse(path, "there is no category %q%s", *path, suggest.DidYouMean(*path, leaves))
	}
}

func (e *Env) checkCategories(c *checker) {
	if e.DefaultCategory != FailCategory {
		e.checkLeaf(c, &e.DefaultCategory)
	}

	if len(e.Categories) == 0 {
		return
	}

	stores := e.stores()
	owners := map[string]string{}

	visitCategories("", e.Categories, func(path string, category *Category) {
		if path == FailCategory && len(category.Children) == 0 {
			c.refuse(category, "the name %q is reserved: default_category uses it to refuse an object", path)
		}

		category.claimStores(c, path, owners)
	})

	for _, store := range stores {
		isTarget := func(from placedStore) bool { return store.hasLabel(from.DemoteTo) }
		if owners[store.name] == "" && !slices.ContainsFunc(stores, isTarget) {
			c.warn(store.Store, "the store is in no category, so it will hold no objects")
		}
	}

	if !c.isSet(&e.DefaultCategory) {
		c.warn(&e.DefaultCategory, "is not set, so an object that no rule puts in a category gets a 503")
	}
}

// claimStores replaces the names of a category's stores with their full names, and records the
// category in owners.
func (c *Category) claimStores(checker *checker, path string, owners map[string]string) {
	if len(c.Stores) > 0 && len(c.Children) > 0 {
		checker.refuse(&c.Stores, "only a leaf can have stores, and this category has children")
	}

	if len(c.Stores) == 1 && c.Stores[0] == NoStores {
		c.Stores = nil
	}

	for i, name := range c.Stores {
		switch found := checker.config.Env.storesNamed(name); {
		case len(found) == 0:
			checker.refuse(&c.Stores, "there is no store %q%s", name, suggest.DidYouMean(name, namesOf(checker.config.Env.stores())))
		case len(found) > 1:
			checker.refuse(&c.Stores, "several stores have the id %q; write %s", name, alternatives(namesOf(found)))
		case owners[found[0].name] != "":
			checker.refuse(&c.Stores, "the store %s is already in the category %s", found[0].name, owners[found[0].name])
		default:
			owners[found[0].name] = path
			c.Stores[i] = found[0].name
		}
	}
}
