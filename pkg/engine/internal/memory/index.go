package memory

import (
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

const (
	// published is set in every stored hash, so that 0 means "not in the index".
	published = 1 << 63

	// A walk without the lock may be led astray, so it gives up after this long.
	maxWalk = 256
)

// members adapts the nodes to the hash index.
type members Cache

func (m *members) Hash(number uint32) uint64        { return m.nodes.Items[number].hash.Load() }
func (m *members) Next(number uint32) *offheap.Link { return &m.nodes.Items[number].next }

// Publish makes a pinned node findable and evictable. size is the memory that evicting the
// node would free. Only an ephemeral head record has tags here, and Publish fails if they do
// not fit.
func (c *Cache) Publish(id ID, hash uint64, size int64, tags format.Tags) bool {
	hash |= published
	node := c.node(id)
	shard := c.shards[node.shard].category.shardFor(hash)

	shard.mu.Lock()
	defer shard.mu.Unlock()

	c.mu.Lock()
	fits := c.tags.HasRoom(tags)

	if fits {
		c.Keep(id)
		c.places.Items[id].Heat.Store(shard.policy.Admit(hash, size))
		node.shard = shard.number
		node.hash.Store(hash)
		c.chains.Insert(uint32(id))
		c.tags.Add(uint32(id), tags)
	}

	c.mu.Unlock()

	if fits {
		shard.queue.Add(uint32(id), c.places.Items[id].Heat.Load(), size)
		c.account(shard, node, size, 1)
	}

	return fits
}

// Remove takes a pinned node out of the index, and reports whether it was there.
func (c *Cache) Remove(id ID) bool {
	shard := c.shards[c.node(id).shard]

	shard.mu.Lock()
	defer shard.mu.Unlock()

	if !c.places.Items[id].Queued() {
		return false
	}

	c.unpublish(shard, id)

	return true
}

func (c *Cache) unpublish(shard *shard, id ID) {
	node := c.node(id)

	c.account(shard, node, c.places.Items[id].Size(), -1)
	shard.queue.Remove(uint32(id))

	c.mu.Lock()
	defer c.mu.Unlock()

	c.chains.Remove(uint32(id))
	c.tags.Remove(uint32(id))
	node.hash.Store(0)

	if node.state.Add(-oneKeep) == 0 {
		c.free(id)
	}
}

// Published reports whether a pinned node is in the index.
func (c *Cache) Published(id ID) bool {
	return c.node(id).hash.Load() != 0
}

// Peek pins and appends the nodes with a hash. It takes no lock, and may miss
// some while others change the index.
func (c *Cache) Peek(into []ID, hash uint64) []ID {
	hash |= published
	number := c.chains.First(hash)

	for range maxWalk {
		if number == offheap.None {
			break
		}

		node := c.node(ID(number))
		if node.hash.Load() == hash && node.tryPin() {
			if node.hash.Load() == hash {
				into = append(into, ID(number))
			} else {
				c.Unpin(ID(number))
			}
		}

		number = node.next.Load()
	}

	return into
}

// Find is like Peek, but takes the lock and misses none.
func (c *Cache) Find(into []ID, hash uint64) []ID {
	hash |= published

	c.mu.Lock()
	defer c.mu.Unlock()

	for number := c.chains.First(hash); number != offheap.None; {
		node := c.node(ID(number))
		if node.hash.Load() == hash && node.tryPin() {
			into = append(into, ID(number))
		}

		number = node.next.Load()
	}

	return into
}

// VisitTagged pins and visits each ephemeral head record that has any of the tags. It holds no
// lock during visit.
func (c *Cache) VisitTagged(tags [][]byte, visit func(ID)) {
	const batchSize = 1024

	var batch []ID

	for search := c.tags.Search(tags); !search.Done(); batch = batch[:0] {
		c.mu.Lock()
		search.Next(batchSize, func(number uint32) {
			if c.node(ID(number)).tryPin() {
				batch = append(batch, ID(number))
			}
		})
		c.mu.Unlock()

		for _, id := range batch {
			visit(id)
			c.Unpin(id)
		}
	}
}

// End returns an ID above that of every node.
func (c *Cache) End() ID {
	c.mu.Lock()
	defer c.mu.Unlock()

	return ID(c.numbers.End())
}

// Visit calls visit with each published node from first up to end, pinned.
func (c *Cache) Visit(first, end ID, visit func(ID)) {
	for id := first; id < end; id++ {
		if !c.Published(id) || !c.pinUnlessFree(id) {
			continue
		}

		// It may have been freed meanwhile, and even taken again.
		if c.Published(id) {
			visit(id)
		}

		c.Unpin(id)
	}
}
