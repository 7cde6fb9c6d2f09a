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

// DefaultEnv returns a memory-only environment. Its StatelogPath is empty, because the default
// path is the folder of the configuration file, and here there is none.
func DefaultEnv() Env {
	return *withDefaults(new(Env))
}

func (e *Env) keys() []key {
	return []key{
		{
			name:    "memory_target",
			aliases: []string{"memcache_size"},
			value:   memoryTarget.in(&e.MemoryTarget).or(MemoryTarget{Percent: defaultMemoryPercent}),
			meaning: `Limit on the resident size of the whole process. A percentage is of the cgroup's memory limit, or else of RAM. "auto" means the default.`,
		},
		{
			name:    "memcache_chunksize",
			value:   size(4*KiB, unlimited).in(&e.MemcacheChunkSize).or(4 * MiB),
			meaning: "The largest chunk of memory allocated for an object that is in memory only.",
		},
		{
			name:    "varylib_tblsize",
			value:   size(1, GiB).in(&e.VarylibTableSize).or(4 * KiB),
			meaning: "The step by which the table of Vary specifications grows. Objects with equal specifications share one entry.",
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
			meaning: "A book or store that has not answered for this long goes offline. Requests start to bypass it after about a second. With 0 it is never bypassed or taken offline, and requests wait for it.",
		},
		{
			name:    "default_subdivisions",
			value:   integer(1, maxSubdivisions).in(&e.DefaultSubdivisions).or(4),
			meaning: "The subdivisions (independent eviction shards) of a category that does not set its own.",
		},
		{
			name:    "default_store_select",
			value:   storeSelect.in(&e.DefaultStoreSelect).or(SelectSmooth),
			meaning: "The store_select of a category that does not set its own. In an MSE 3 file the default is MSE 3's: round-robin, or size once default_stores or VCL's mse module is used.",
		},
		{
			name:    "default_category",
			value:   word.in(&e.DefaultCategory).or(FailCategory),
			meaning: `Dotted path of the leaf category that an object goes in when no rule chooses one. "fail" answers with a 503 instead, and applies only if categories are defined.`,
		},
		{
			name:    "default_stores",
			value:   word.in(&e.DefaultStores).or(AllStores),
			meaning: `The stores that an object may go in when no rule chooses: a tag, a book id, a store id, "all" or "none".`,
		},
		{
			name:    "shortlived",
			value:   duration(0, unlimited).in(&e.Shortlived).or(10 * time.Second),
			meaning: "An object whose ttl, grace and keep add up to less than this stays in memory only.",
		},
		{
			name:    "eviction",
			value:   oneOf(Tiered, TieredSize, LRU).in(&e.Eviction).or(Tiered),
			meaning: `Which objects are evicted first. "tiered" weighs frequency and recency; "tiered-size" also favours small objects, trading byte hits for object hits.`,
		},
		{
			name:    "books",
			value:   tables(&e.Books),
			meaning: "A book: one file or block device that holds the metadata for its stores. With no books the cache is in memory only.",
		},
		{
			name:  "categories",
			value: categoryTree{&e.Categories},
			meaning: "A category. Categories form a tree, named by dotted path, and objects go in its leaves. " +
				"Without categories, a single root category owns every store. Any key that holds a table is a child category.",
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
	e.adoptMSE3Selection(c)
	e.checkDefaultStores(c)
	e.checkReservedLabels(c)
	e.checkDemotions(c)
	e.checkCategories(c)
}

// adoptMSE3Selection makes a file for MSE 3 choose among its stores as MSE 3 does.
func (e *Env) adoptMSE3Selection(c *checker) {
	switch {
	case !c.isMSE3 || c.isSet(&e.DefaultStoreSelect):
		return
	case c.isSet(&e.DefaultStores):
		e.DefaultStoreSelect = SelectSize
	default:
		e.DefaultStoreSelect = SelectRoundRobin
	}

	// The choice counts as the file's own, so that a conversion to TOML keeps it.
	at := c.origins[e]
	at.stated = true
	c.origins[&e.DefaultStoreSelect] = at
}

// checkCounts limits the numbers of books, stores and categories. It runs first, because the other
// checks compare them pairwise.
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
