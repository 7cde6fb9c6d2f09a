package memory

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/lineage"
)

// reportStep is how far a shard's size may change before the shard reports it to its categories.
// Reporting every node would make all cores write to the same counters.
const reportStep = 16 << 10

// Category is a node of the tree by which memory is shared. A leaf holds nodes.
type Category struct {
	Weight       float64
	Subdivisions int
	Children     []*Category

	// Counters are up to date after Cache.UpdateCounters, which sets Misses from DiskHits.
	Counters counter.Category
	DiskHits counter.Striped

	parent     *Category
	shards     []*shard
	firstShard uint16
	bytes      atomic.Int64 // of all the leaves below, as their shards have reported
}

// shard is one independent order of eviction.
type shard struct {
	category *Category
	number   uint16
	policy   *evict.Policy

	_     cpu.CacheLinePad // a hit reads the fields above
	bytes atomic.Int64     // written under the lock

	mu       sync.Mutex
	queue    *evict.Queue
	tally    tally
	reported int64 // the bytes that its categories know of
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

// overShare returns the leaf to evict from. It descends the tree, always into the child with
// the most bytes for its weight. So a category can be pushed down to its share and no further,
// and its siblings get what it leaves unused.
func (c *Category) overShare() *Category {
	for len(c.Children) > 0 {
		fullest, load := c.Children[0], 0.0
		for _, child := range c.Children {
			if childLoad := float64(child.bytes.Load()) / child.Weight; childLoad > load {
				fullest, load = child, childLoad
			}
		}

		c = fullest
	}

	return c
}

// shardToEvict returns the fuller of two neighbouring shards of the leaf that is most over its
// share. That keeps the shards level, without sending every core to the same shard.
func (c *Cache) shardToEvict() *shard {
	shards := c.root.overShare().shards
	first := rand.IntN(len(shards))

	if chosen := fullest(shards[first], shards[(first+1)%len(shards)]); chosen.bytes.Load() > 0 {
		return chosen
	}

	return fullest(c.shards...)
}

func fullest(shards ...*shard) *shard {
	fullest := shards[0]
	for _, shard := range shards[1:] {
		if shard.bytes.Load() > fullest.bytes.Load() {
			fullest = shard
		}
	}

	return fullest
}

// account adds a published node to its shard's totals, or with sign -1 takes it out.
func (c *Cache) account(shard *shard, node *node, size, sign int64) {
	bytes := shard.bytes.Add(sign * size)

	if change := bytes - shard.reported; max(change, -change) >= reportStep || bytes == 0 {
		for category := shard.category; category.parent != nil; category = category.parent {
			category.bytes.Add(change)
		}

		shard.reported = bytes
	}

	holdings := &shard.tally.persisted
	if node.Book == 0 {
		holdings = &shard.tally.ephemeral
	}

	holdings.bytes += sign * size

	if node.Head && !node.mark.IsSlice() {
		holdings.objects += sign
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

// evictOne evicts a cold node. It returns the node's size, which is 0 if there was none to
// evict, and a mask of the heaps that gained room.
func (c *Cache) evictOne() (size int64, freedIn uint64) {
	victim, size := c.takeVictim(c.shardToEvict())
	if victim == None {
		return 0, 0
	}

	return size, c.letGo(victim, oneKeep)
}

// takeVictim unpublishes the coldest node of a shard, which is still kept on return.
func (c *Cache) takeVictim(shard *shard) (victim ID, size int64) {
	shard.mu.Lock()
	defer shard.mu.Unlock()

	// A shard has no fixed size. The cache is full now, so the shard's present size is its
	// capacity.
	shard.policy.Resize(shard.queue.Bytes())

	if victim = ID(shard.queue.Victim()); victim == None {
		return None, 0
	}

	place := &c.places.Items[victim]
	size = place.Size()

	shard.policy.Evicted(c.node(victim).hash.Load(), place.Heat.Load(), size, shard.queue.Len())
	shard.tally.evictions++

	if node := c.node(victim); node.Head && node.Book == 0 {
		shard.tally.lost++
	}

	c.unpublish(shard, victim)

	return victim, size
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
