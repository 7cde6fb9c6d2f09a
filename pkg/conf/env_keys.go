package conf

import (
	"time"

	"mse/pkg/conf/internal/syntax"
	"mse/pkg/format"
)

const (
	maxBooks        = 255
	maxStores       = 1024
	maxSubdivisions = 1024
)

var (
	storeSelect = oneOf(SelectSmooth, SelectSize, SelectAvailable, SelectFlat, SelectRoundRobin)

	memoryTarget = codec[MemoryTarget]{
		allowed: memoryTargetRange,
		parse: func(_ *decoder, node *syntax.Node) (MemoryTarget, bool) {
			target, err := ParseMemoryTarget(textOrInteger(node))

			return target, err == nil
		},
		format: func(target MemoryTarget) *syntax.Node { return syntax.Text(target.String()) },
	}
)

// DefaultEnv returns a memory-only environment. Its StatelogPath is empty,
// because no file gives it a folder.
func DefaultEnv() Env {
	return *withDefaults(new(Env))
}

func (e *Env) keys() []key {
	return []key{
		{
			name:    "memory_target",
			aliases: []string{"memcache_size"},
			value:   memoryTarget.in(&e.MemoryTarget).or(MemoryTarget{Percent: defaultMemoryPercent}),
			meaning: `Bound on the resident size of the whole process. A share is of the cgroup's limit, or else of RAM. "auto" is the default.`,
		},
		{
			name:    "memcache_chunksize",
			value:   size(4*KiB, unlimited).in(&e.MemcacheChunkSize).or(4 * MiB),
			meaning: "Largest memory chunk of an object that is in memory only.",
		},
		{
			name:    "varylib_tblsize",
			value:   size(1, GiB).in(&e.VarylibTableSize).or(4 * KiB),
			meaning: "Growth step of the table in which equal Vary specifications are held once.",
		},
		{
			name:        "storage_statelog_path",
			value:       filePath.in(&e.StatelogPath),
			defaultText: "the configuration's folder, or " + fallbackStatelogPath + " where that is read-only",
			meaning:     "Folder of the statelog, which records the devices that are offline or missed an invalidation.",
		},
		{
			name:    "require_all_devices",
			value:   boolean.in(&e.RequireAllDevices),
			meaning: "Refuse to start unless every book and store is available.",
		},
		{
			name:    "io_timeout",
			value:   duration(0, unlimited).in(&e.IOTimeout).or(20 * time.Second),
			meaning: "A book or store that has not answered for this long goes offline. It is bypassed after about a second already. With 0 it is neither, and requests wait for it.",
		},
		{
			name:    "default_subdivisions",
			value:   integer(1, maxSubdivisions).in(&e.DefaultSubdivisions).or(4),
			meaning: "Independent eviction shards of a category that sets none.",
		},
		{
			name:    "default_store_select",
			value:   storeSelect.in(&e.DefaultStoreSelect).or(SelectSmooth),
			meaning: "The store_select of a category that sets none.",
		},
		{
			name:    "default_category",
			value:   word.in(&e.DefaultCategory).or(FailCategory),
			meaning: `Dotted path of the leaf category for an object that no rule assigns. "fail" gives a 503, and applies only where categories are defined.`,
		},
		{
			name:    "default_stores",
			value:   word.in(&e.DefaultStores).or(AllStores),
			meaning: `A tag, a book id, a store id, "all" or "none": the stores for an object that no rule assigns.`,
		},
		{
			name:    "shortlived",
			value:   duration(0, unlimited).in(&e.Shortlived).or(10 * time.Second),
			meaning: "An object whose ttl, grace and keep add up to less stays in memory only.",
		},
		{
			name:    "eviction",
			value:   oneOf(Tiered, TieredSize, LRU).in(&e.Eviction).or(Tiered),
			meaning: `Which objects go first. "tiered" weighs frequency and recency; "tiered-size" also favours small objects, trading byte hits for object hits.`,
		},
		{
			name:    "books",
			value:   tables(&e.Books),
			meaning: "A book: one file or block device of metadata, which owns stores. With no books the cache is in memory only.",
		},
		{
			name:  "categories",
			value: categoryTree{&e.Categories},
			meaning: "A category. Categories form a tree, named by dotted path, and objects go in its leaves. " +
				"With no tree, one root owns every store. Any key that holds a table is a child.",
		},
	}
}

func (*Env) obsoleteKeys() []string {
	return []string{"id", "memcache_metachunksize", "degradable", "degradable_cache"}
}

func (e *Env) check(c *checker) {
	if !e.checkCounts(c) {
		return
	}

	refuseDuplicateIDs(c, e.Books, func(b *Book) *string { return &b.ID })
	e.checkFiles(c)
	e.checkDefaultStores(c)
	e.checkReservedLabels(c)
	e.checkDemotions(c)
	e.checkCategories(c)
}

// checkCounts bounds what the other checks compare, each with each.
func (e *Env) checkCounts(c *checker) (withinLimits bool) {
	before := len(c.problems)

	limit := func(field any, count, most int, what string) {
		if count > most {
			c.refuse(field, "has %d %s, and the limit is %d", count, what, most)
		}
	}

	limit(&e.Books, len(e.Books), maxBooks, "books")
	limit(&e.Books, len(e.stores()), maxStores, "stores in all")
	limit(&e.Categories, len(e.LeafCategories()), maxLeafCategories, "leaves")

	for i := range e.Books {
		limit(&e.Books[i].Stores, len(e.Books[i].Stores), format.MaxStores, "stores")
	}

	return len(c.problems) == before
}
