// Package memory is the memory cache. Its bytes and its index lie outside the Go heap, and a
// hit takes no lock. It owns the arena, the index and the eviction order, and knows nothing of
// books.
//
// The cache holds nodes. A published node can be found by its hash and may be evicted. An
// ephemeral object is one published head record that keeps its pages alive, so it is evicted
// whole. A persisted object's head record and pages are published and evicted separately.
//
// Locks are taken in this order: a shard's, then the cache's.
package memory

import (
	"sync"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/tags"
)

const (
	// NodeBytes is what a node costs besides its content: itself, its places in a queue
	// and in the index, and its block's header.
	NodeBytes = 132

	// MaxInlineBody is the largest body that is stored inside its head record instead of in
	// pages.
	MaxInlineBody = 256 << 10
)

const (
	// The tables have room for nodes of this size on average; smaller ones evict
	// each other before the arena is full.
	smallestAverage = 128
	maxNodes        = offheap.None - 1

	tagKeyBits = 10
)

// Options says how to make a Cache.
type Options struct {
	MaxBytes  int64 // how far the cache can grow; it maps only what it uses
	HugePages bool
	Eviction  conf.Eviction
	VaryStep  int64
	Root      *Category
	Counters  *counter.Memory
}

// Cache is the memory cache.
type Cache struct {
	// Parents has the published parents that are in memory only.
	Parents lineage.Parents

	counters *counter.Memory
	root     *Category
	shards   []*shard
	nodes    *offheap.Table[node]
	places   *offheap.Table[evict.Entry]

	mu      sync.Mutex
	arena   *arena
	numbers *offheap.Numbers
	chains  *offheap.Chains
	tags    *tags.Index // of ephemeral heads
	varies  varies
	bytes   int64
}

// New makes a cache that takes nothing until SetLimit is called.
func New(options Options) (*Cache, error) {
	c := &Cache{counters: options.Counters, root: options.Root}
	c.varies.init(options.VaryStep)

	count := min(options.MaxBytes/smallestAverage, maxNodes)
	if err := c.reserve(options, int(count)); err != nil {
		return nil, err
	}

	c.addShards(c.root, options.Eviction)

	return c, nil
}

func (c *Cache) reserve(options Options, count int) (err error) {
	onDemand := offheap.Pages{OnDemand: true}

	if c.arena, err = newArena(options.MaxBytes, offheap.Pages{Transparent: options.HugePages, OnDemand: true}); err != nil {
		return err
	}

	if c.nodes, err = offheap.NewTable[node](count, onDemand); err != nil {
		return err
	}

	if c.places, err = offheap.NewTable[evict.Entry](count, onDemand); err != nil {
		return err
	}

	if c.numbers, err = offheap.NewGrowingNumbers(uint32(count)); err != nil {
		return err
	}

	if c.chains, err = offheap.NewChains((*members)(c), count, 1, onDemand); err != nil {
		return err
	}

	c.tags, err = tags.New(uint32(count), tags.Shape{KeyBits: tagKeyBits, Pages: onDemand})

	return err
}

// takeNumber returns a free node's number, for which every table has room, or offheap.None.
func (c *Cache) takeNumber() uint32 {
	if end := int(c.numbers.End()); c.numbers.Used() == uint32(end) && c.numbers.Unused() > 0 {
		if c.nodes.Grow(end+1) != nil || c.places.Grow(end+1) != nil || c.tags.GrowOwners(end+1) != nil {
			return offheap.None
		}
	}

	return c.numbers.Take()
}

// Content is what a new node holds.
type Content struct {
	Category *Category
	Prefix   []byte // stored contiguously
	Rest     []byte
	Vary     []byte       // held once for all the nodes that have it
	Mark     lineage.Mark // of a head record

	// Needed says that a response depends on the node. The cache then exceeds its limit if
	// nothing can be evicted.
	Needed bool
}

// Allocate copies content into a new pinned node, evicting others to make room.
// It returns None if there is no room.
func (c *Cache) Allocate(content Content) ID {
	length := len(content.Prefix) + len(content.Rest)

	// Bound the evictions, so that a long prefix cannot empty the cache in search of one large
	// hole.
	patience := int64(regionSize + 8*length)

	id := c.tryAllocate(content, false)
	for id == None && patience > 0 {
		evicted := c.evictOne()
		if evicted == 0 {
			break
		}

		patience -= min(evicted, regionSize/8)
		id = c.tryAllocate(content, false)
	}

	if id == None {
		c.counters.AllocationFailures.Add(1)

		if id = c.tryAllocate(content, content.Needed); id == None {
			return None
		}
	}

	c.counters.Allocations.Add(1)
	c.fill(c.node(id).first, content.Prefix, content.Rest)

	return id
}

func (c *Cache) tryAllocate(content Content, overLimit bool) ID {
	length := len(content.Prefix) + len(content.Rest)

	c.mu.Lock()
	defer c.mu.Unlock()

	number := c.takeNumber()
	if number == offheap.None {
		return None
	}

	first := c.arena.allocate(number, length, len(content.Prefix))
	for first == noBlock && overLimit && c.arena.grow() {
		first = c.arena.allocate(number, length, len(content.Prefix))
	}

	if first == noBlock {
		c.numbers.Free(number)

		return None
	}

	node := c.node(ID(number))
	node.Entry = Entry{}
	node.first, node.length = first, uint32(length)
	node.prefix = uint16((len(content.Prefix) + unit - 1) / unit)
	node.vary, node.mark = c.varies.intern(content.Vary), content.Mark
	node.shard = content.Category.firstShard
	node.following.Store(offheap.None)
	node.state.Store(onePin)
	c.bytes += int64(length)

	return ID(number)
}

func (c *Cache) fill(b block, parts ...[]byte) {
	room := c.arena.content(b)

	for _, part := range parts {
		for len(part) > 0 {
			if len(room) == 0 {
				b = c.arena.next(b)
				room = c.arena.content(b)
			}

			copied := copy(room, part)
			room, part = room[copied:], part[copied:]
		}
	}
}

// Vary returns the Vary specification of a pinned node.
func (c *Cache) Vary(id ID) []byte {
	return c.varies.get(c.node(id).vary)
}

// Unevictable returns the bytes that only readers and fetches hold.
func (c *Cache) Unevictable() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()

	return c.bytes - c.root.bytes.Load()
}

// Usage is the state of a Cache at one moment.
type Usage struct {
	Bytes     int64 // of all nodes, also those of fetches in flight
	Space     int64
	Footprint int64 // of the arena, holes included
	Tags      int
	VarySpecs int
	VaryBytes int64
}

// Usage returns the present state.
func (c *Cache) Usage() Usage {
	c.mu.Lock()
	defer c.mu.Unlock()

	return Usage{
		Bytes:     c.bytes,
		Space:     c.arena.space(),
		Footprint: c.arena.footprint(),
		Tags:      c.tags.Len(),
		VarySpecs: len(c.varies.numbers),
		VaryBytes: c.varies.size(),
	}
}
