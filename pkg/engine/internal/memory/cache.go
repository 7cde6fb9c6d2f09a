// Package memory is the memory cache. Its bytes and its index lie outside the Go heap, and a
// hit takes no lock. It owns the arena, the index and the eviction order, and knows nothing of
// books.
//
// The cache holds nodes. A published node can be found by its hash and may be evicted. An
// ephemeral object is one published head record that keeps its pages alive, so it is evicted
// whole. A persisted object's head record and pages are published and evicted separately.
//
// No lock covers the whole cache. Memory is divided among heaps, the index among stripes, and
// the eviction order among shards, and a node has a place in one of each. Only the holder of a
// shard's lock takes a second lock: one heap's, or one stripe's.
package memory

import (
	"sync/atomic"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/offheap"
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
)

// Options says how to make a Cache.
type Options struct {
	MaxBytes int64 // how far the cache can grow; it maps only what it uses
	Heaps    int   // see HeapsFor; 0 means 1
	Eviction conf.Eviction
	VaryStep int64
	Root     *Category
	Counters *counter.Memory
}

// Cache is the memory cache.
type Cache struct {
	// Parents has the published parents that are in memory only.
	Parents lineage.Parents

	tables
	counters *counter.Memory
	root     *Category
	shards   []*shard
	heaps    []*heap
	stripes  [indexStripes]stripe

	// These seldom change, so reading them is cheap.
	roomy atomic.Uint64 // a bit for each heap that has ample room
	full  atomic.Bool
}

// tables are the memory that all heaps share. Each heap uses its own parts of them.
type tables struct {
	bytes  *offheap.Table[byte]
	nodes  *offheap.Table[node]
	places *offheap.Table[evict.Entry]
}

// New makes a cache that takes nothing until SetLimit is called.
func New(options Options) (c *Cache, err error) {
	c = &Cache{counters: options.Counters, root: options.Root}

	heaps := max(options.Heaps, 1)
	regionsEach := int(options.MaxBytes/regionSize)/heaps + 1
	nodesEach := int(min(options.MaxBytes/smallestAverage, maxNodes)) / heaps / numberRun * numberRun

	onDemand := offheap.Pages{OnDemand: true}

	if c.bytes, err = offheap.NewTable[byte](heaps*regionsEach*regionSize, offheap.Pages{Transparent: true, OnDemand: true}); err != nil {
		return nil, err
	}

	c.bytes.LimitHugePages(0)

	if c.nodes, err = offheap.NewTable[node](heaps*nodesEach, onDemand); err != nil {
		return nil, err
	}

	if c.places, err = offheap.NewTable[evict.Entry](heaps*nodesEach, onDemand); err != nil {
		return nil, err
	}

	for number := range heaps {
		added, err := newHeap(c.tables, lane{number, heaps}, &c.roomy, options.VaryStep)
		if err != nil {
			return nil, err
		}

		c.heaps = append(c.heaps, added)
	}

	for index := range c.stripes {
		if c.stripes[index].chains, err = offheap.NewChains((*members)(c.nodes), heaps*nodesEach/indexStripes, 1, onDemand); err != nil {
			return nil, err
		}
	}

	c.addShards(c.root, options.Eviction)

	return c, nil
}

// Vary returns the Vary specification of a pinned node.
func (c *Cache) Vary(id ID) []byte {
	return c.heapOf(id).varies.get(c.node(id).vary)
}
