package memory

// Bytes returns the size of all nodes, including the nodes of fetches in flight.
func (c *Cache) Bytes() (bytes int64) {
	for _, heap := range c.heaps {
		bytes += heap.bytes.Load()
	}

	return bytes
}

// Space returns how much the cache can take without an eviction.
func (c *Cache) Space() (space int64) {
	for _, heap := range c.heaps {
		space += heap.space.Load()
	}

	return space
}

// Full reports whether the cache has had to evict for a new node, and has gained little room since.
func (c *Cache) Full() bool { return c.full.Load() }

// Footprint returns the size of the arena, holes included.
func (c *Cache) Footprint() (footprint int64) {
	for _, heap := range c.heaps {
		heap.mu.Lock()
		footprint += heap.arena.footprint()
		heap.mu.Unlock()
	}

	return footprint
}

// Unevictable returns the bytes that only readers and fetches hold.
func (c *Cache) Unevictable() int64 {
	bytes := c.Bytes()
	for _, shard := range c.shards {
		bytes -= shard.bytes.Load()
	}

	return bytes
}

// Usage is what the cache counts for the counters of the whole engine.
type Usage struct {
	Tags      int
	VarySpecs int
	VaryBytes int64
	Lost      int64 // objects and slices that were evicted, and that no store holds
}

// UpdateCounters adds up what the shards and the heaps have counted, and stores the sums in
// the counters of the cache and of its categories. It returns the rest of the cache's state.
func (c *Cache) UpdateCounters() (usage Usage) {
	var allocations int64

	specs := map[string]struct{}{}

	for _, heap := range c.heaps {
		heap.mu.Lock()
		allocations += heap.allocations
		usage.Tags += heap.tags.Len()
		usage.VaryBytes += heap.varies.size()

		for spec := range heap.varies.numbers {
			specs[spec] = struct{}{}
		}

		heap.mu.Unlock()
	}

	usage.VarySpecs = len(specs)
	sum := c.root.updateCounters()
	usage.Lost = sum.lost

	c.counters.Bytes.Store(c.Bytes())
	c.counters.Space.Store(c.Space())
	c.counters.BytesEphemeral.Store(sum.ephemeral.bytes)
	c.counters.BytesPersisted.Store(sum.persisted.bytes)
	c.counters.Objects.Store(sum.ephemeral.objects + sum.persisted.objects)
	c.counters.ObjectsEphemeral.Store(sum.ephemeral.objects)
	c.counters.ObjectsPersisted.Store(sum.persisted.objects)
	c.counters.Allocations.Store(allocations)
	c.counters.Evictions.Store(sum.evictions)
	c.counters.Hits.Store(sum.hits)
	c.counters.Misses.Store(sum.misses)

	return usage
}

// tally is what a shard counts under its lock, or the sum of several shards.
type tally struct {
	ephemeral, persisted holdings
	evictions            int64
	lost                 int64 // the evictions of objects and slices that no store holds
	hits, misses         int64 // only in a sum
}

type holdings struct{ bytes, objects int64 }

func (t *tally) add(other tally) {
	t.ephemeral.bytes += other.ephemeral.bytes
	t.ephemeral.objects += other.ephemeral.objects
	t.persisted.bytes += other.persisted.bytes
	t.persisted.objects += other.persisted.objects
	t.evictions += other.evictions
	t.lost += other.lost
	t.hits += other.hits
	t.misses += other.misses
}

// updateCounters updates the counters of the leaves below a category, and returns their sum.
func (c *Category) updateCounters() (sum tally) {
	for _, child := range c.Children {
		sum.add(child.updateCounters())
	}

	if len(c.Children) > 0 {
		return sum
	}

	for _, shard := range c.shards {
		shard.mu.Lock()
		sum.add(shard.tally)
		shard.mu.Unlock()
	}

	sum.hits, sum.misses = c.Counters.Hits.Load(), c.DiskHits.Load()

	c.Counters.Bytes.Store(sum.ephemeral.bytes + sum.persisted.bytes)
	c.Counters.Objects.Store(sum.ephemeral.objects + sum.persisted.objects)
	c.Counters.Evictions.Store(sum.evictions)
	c.Counters.Misses.Store(sum.misses)

	return sum
}
