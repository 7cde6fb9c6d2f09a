package offheap

import (
	"iter"
	"math/bits"
	"sync/atomic"
)

// Link is a reference to an item. Its zero value refers to None.
type Link struct{ plusOne uint32 }

// Load returns the item's number.
func (l *Link) Load() uint32 { return atomic.LoadUint32(&l.plusOne) - 1 }

// Store sets the item's number.
func (l *Link) Store(number uint32) { atomic.StoreUint32(&l.plusOne, number+1) }

// Members gives Chains access to the items that it indexes.
type Members interface {
	Hash(number uint32) uint64
	Next(number uint32) *Link
}

// Chains is a hash index over the items of a table. It grows by one bucket at a
// time (linear hashing), so its memory follows the count and no insert pauses.
//
// The caller serialises changes. A walk from First needs no lock, but one that
// races with a change may miss an item or stray into another chain.
type Chains struct {
	members Members
	heads   *Table[Link]
	buckets atomic.Uint32
	count   int
	load    int
}

// NewChains makes an index for up to limit items, with load items a bucket.
func NewChains(members Members, limit, load int, pages Pages) (*Chains, error) {
	heads, err := NewTable[Link](limit/load+1, pages)
	if err != nil {
		return nil, err
	}

	chains := &Chains{members: members, heads: heads, load: load}
	chains.buckets.Store(1)

	return chains, nil
}

// Build fills an empty index, which nobody reads yet, with about that many items.
// The index must not be mapped on demand. Build uses plain stores, which lets the processor
// overlap the cache misses.
func (c *Chains) Build(numbers iter.Seq[uint32], about int) {
	c.buckets.Store(uint32(min(about/c.load+1, len(c.heads.Items))))

	for number := range numbers {
		head := c.head(c.members.Hash(number))
		c.members.Next(number).plusOne, head.plusOne = head.plusOne, number+1
		c.count++
	}
}

// First returns the start of the chain that holds the items with this hash, among others.
func (c *Chains) First(hash uint64) uint32 {
	return c.head(hash).Load()
}

func (c *Chains) head(hash uint64) *Link {
	buckets := c.buckets.Load()
	mask := uint32(1<<bits.Len32(buckets-1) - 1)

	bucket := uint32(hash) & mask
	if bucket >= buckets {
		bucket &= mask >> 1
	}

	return &c.heads.Items[bucket]
}

// Insert puts an item at the front of its chain.
func (c *Chains) Insert(number uint32) {
	c.push(number)

	c.count++
	if buckets := int(c.buckets.Load()); c.count > buckets*c.load && buckets < len(c.heads.Items) && c.heads.Grow(buckets+1) == nil {
		c.split()
	}
}

func (c *Chains) push(number uint32) {
	head := c.head(c.members.Hash(number))
	c.members.Next(number).Store(head.Load())
	head.Store(number)
}

// split adds a bucket, and moves into it the items of its parent bucket that now belong there.
func (c *Chains) split() {
	source := c.head(uint64(c.buckets.Load()))
	number := source.Load()
	source.Store(None)
	c.buckets.Add(1)

	for number != None {
		next := c.members.Next(number).Load()
		c.push(number)
		number = next
	}
}

// Remove takes out an item that is in the index.
func (c *Chains) Remove(number uint32) {
	link := c.head(c.members.Hash(number))
	for link.Load() != number {
		link = c.members.Next(link.Load())
	}

	link.Store(c.members.Next(number).Load())
	c.count--
}

// Discard gives back the index's memory. Every chain is empty afterwards, and none may be changed.
func (c *Chains) Discard() {
	for bucket := range c.buckets.Load() {
		c.heads.Items[bucket].Store(None)
	}

	c.heads.Release(0, len(c.heads.Items))
}
