package memory

import (
	"sync"
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/offheap"
)

// Category is a node of the tree by which memory is shared. A leaf holds nodes.
type Category struct {
	Weight       float64
	Subdivisions int
	Children     []*Category
	Counters     counter.Category

	parent     *Category
	shards     []*shard
	firstShard uint16
	bytes      atomic.Int64 // of all the leaves below
}

// shard is one independent order of eviction.
type shard struct {
	category *Category
	number   uint16
	policy   *evict.Policy
	bytes    atomic.Int64

	mu    sync.Mutex
	queue *evict.Queue
}

func (c *Cache) addShards(category *Category, eviction conf.Eviction) {
	for _, child := range category.Children {
		child.parent = category
		c.addShards(child, eviction)
	}

	if len(category.Children) > 0 {
		return
	}

	category.firstShard = uint16(len(c.shards))

	for range category.Subdivisions {
		policy := evict.NewPolicy(eviction, 1, 0)
		shard := &shard{
			category: category,
			number:   uint16(len(c.shards)),
			policy:   policy,
			queue:    evict.NewQueue(policy, c.places.Items),
		}

		category.shards = append(category.shards, shard)
		c.shards = append(c.shards, shard)
	}
}

func (c *Category) shardFor(hash uint64) *shard {
	return c.shards[uint32(hash>>31)%uint32(len(c.shards))]
}

// fullest returns the shard to evict from. It descends the tree, always into the child with
// the most bytes for its weight. So a category can be pushed down to its share and no further,
// and its siblings get what it leaves unused.
func (c *Category) fullest() *shard {
	for len(c.Children) > 0 {
		fullest, load := c.Children[0], 0.0
		for _, child := range c.Children {
			if childLoad := float64(child.bytes.Load()) / child.Weight; childLoad > load {
				fullest, load = child, childLoad
			}
		}

		c = fullest
	}

	fullest := c.shards[0]
	for _, shard := range c.shards[1:] {
		if shard.bytes.Load() > fullest.bytes.Load() {
			fullest = shard
		}
	}

	return fullest
}

// account adds a published node to the totals, or with sign -1 takes it out.
func (c *Cache) account(shard *shard, node *node, size, sign int64) {
	shard.bytes.Add(sign * size)

	for category := shard.category; category != nil; category = category.parent {
		category.bytes.Add(sign * size)
	}

	bytes, objects := &c.counters.BytesPersisted, &c.counters.ObjectsPersisted
	if node.Book == 0 {
		bytes, objects = &c.counters.BytesEphemeral, &c.counters.ObjectsEphemeral
	}

	bytes.Add(sign * size)
	shard.category.Counters.Bytes.Add(sign * size)

	if node.Head && !node.mark.IsSlice() {
		objects.Add(sign)
		shard.category.Counters.Objects.Add(sign)
	}

	if node.mark != 0 && node.Book == 0 {
		c.accountSliced(node.mark, sign)
	}
}

// accountSliced is the part of account for an ephemeral parent or slice.
func (c *Cache) accountSliced(mark lineage.Mark, sign int64) {
	switch {
	case mark.IsSlice():
		c.counters.SlicesEphemeral.Add(sign)
	case sign > 0:
		c.Parents.Add(mark.Generation())
	default:
		c.Parents.Remove(mark.Generation())
	}
}

// evictOne evicts the coldest node of the fullest shard, and returns its size.
func (c *Cache) evictOne() int64 {
	shard := c.root.fullest()

	shard.mu.Lock()
	defer shard.mu.Unlock()

	// A shard has no fixed size. The cache is full now, so the shard's present size is its
	// capacity.
	shard.policy.Resize(shard.queue.Bytes())

	victim := shard.queue.Victim()
	if victim == offheap.None {
		return 0
	}

	place := &c.places.Items[victim]
	size := place.Size()

	shard.policy.Evicted(c.node(ID(victim)).hash.Load(), place.Heat.Load(), size, shard.queue.Len())
	c.unpublish(shard, ID(victim))

	c.counters.Evictions.Add(1)
	shard.category.Counters.Evictions.Add(1)

	return size
}

// Touch records a hit on a pinned node.
func (c *Cache) Touch(id ID) {
	c.shards[c.node(id).shard].policy.Touch(&c.places.Items[id].Heat)
}

// Inherit makes a node as hot as the one that it replaces. Both are pinned.
func (c *Cache) Inherit(id, from ID) {
	policy := c.shards[c.node(id).shard].policy
	c.places.Items[id].Heat.Store(policy.Restore(c.places.Items[from].Heat.Load().Tier(), 0))
}

// Category returns the category of a pinned node.
func (c *Cache) Category(id ID) *Category {
	return c.shards[c.node(id).shard].category
}
