package memory

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

const (
	// published is set in every stored hash, so that 0 means "not in the index".
	published = 1 << 63

	// A walk without the lock may be led astray, so it gives up after this long.
	maxWalk = 256

	// The bits below published choose the stripe. Chains and shards use lower bits.
	indexStripes = 32
	stripeShift  = 58
)

// stripe is a part of the index, which finds published nodes by their hash.
type stripe struct {
	chains *offheap.Chains

	_  cpu.CacheLinePad // a hit reads chains, and should not notice the lock
	mu sync.Mutex

	// version is odd while the chains change, and then has a new value.
	version atomic.Uint64

	_ cpu.CacheLinePad
}

func (s *stripe) beginChange() {
	s.mu.Lock()
	s.version.Add(1)
}

func (s *stripe) endChange() {
	s.version.Add(1)
	s.mu.Unlock()
}

func (c *Cache) stripeFor(hash uint64) *stripe { return &c.stripes[hash>>stripeShift%indexStripes] }

// members adapts the nodes to the hash index.
type members offheap.Table[node]

func (m *members) Hash(number uint32) uint64        { return m.Items[number].hash.Load() }
func (m *members) Next(number uint32) *offheap.Link { return &m.Items[number].next }

// Publish makes a pinned node findable and evictable. size is the memory that evicting the
// node would free. Only an ephemeral head record has tags here, and Publish fails if they do
// not fit.
func (c *Cache) Publish(id ID, hash uint64, size int64, tags format.Tags) bool {
	hash |= published
	node, stripe := c.node(id), c.stripeFor(hash)
	shard := c.shards[node.shard].category.shardFor(hash)

	shard.mu.Lock()
	defer shard.mu.Unlock()

	node.shard = shard.number

	if len(tags) > 0 && !c.heapOf(id).addTags(id, tags) {
		return false
	}

	c.Keep(id)
	shard.queue.Add(uint32(id), shard.policy.Admit(hash, size), size)
	c.account(shard, node, size, 1)

	stripe.beginChange()
	defer stripe.endChange()

	node.hash.Store(hash)
	stripe.chains.Insert(uint32(id))

	return true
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
	c.Drop(id)

	return true
}

// unpublish needs the shard's lock. The caller must then end the index's Keep of the node.
func (c *Cache) unpublish(shard *shard, id ID) {
	node := c.node(id)

	c.account(shard, node, c.places.Items[id].Size(), -1)
	shard.queue.Remove(uint32(id))

	if node.Head && node.Book == 0 {
		c.heapOf(id).removeTags(id)
	}

	stripe := c.stripeFor(node.hash.Load())

	stripe.beginChange()
	defer stripe.endChange()

	stripe.chains.Remove(uint32(id))
	node.hash.Store(0)
}

// Published reports whether a pinned node is in the index.
func (c *Cache) Published(id ID) bool {
	return c.node(id).hash.Load() != 0
}

// Peek pins and appends the nodes with a hash. It takes no lock, and may miss
// some while others change the index.
func (c *Cache) Peek(into []ID, hash uint64) []ID {
	hash |= published
	number := c.stripeFor(hash).chains.First(hash)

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

// lacks reports whether a walk without the lock reached the end of a hash's chain, and did not meet the hash.
func (c *Cache) lacks(stripe *stripe, hash uint64) bool {
	number := stripe.chains.First(hash)

	for steps := 0; steps < maxWalk && number != offheap.None && c.node(ID(number)).hash.Load() != hash; steps++ {
		number = c.node(ID(number)).next.Load()
	}

	return number == offheap.None
}

// Find is like Peek, but misses none. It takes a lock unless there is certainly none to find.
func (c *Cache) Find(into []ID, hash uint64) []ID {
	hash |= published

	stripe := c.stripeFor(hash)

	if version := stripe.version.Load(); version%2 == 0 && c.lacks(stripe, hash) && stripe.version.Load() == version {
		return into
	}

	stripe.mu.Lock()
	defer stripe.mu.Unlock()

	for number := stripe.chains.First(hash); number != offheap.None; {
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

	for _, heap := range c.heaps {
		for search := heap.tags.Search(tags); !search.Done(); batch = batch[:0] {
			// A node that still has tags is kept or pinned. Pinning has to wait until the heap is unlocked.
			heap.mu.Lock()
			search.Next(batchSize, func(number uint32) {
				batch = append(batch, heap.idOf(number))
				c.Keep(heap.idOf(number))
			})
			heap.mu.Unlock()

			for _, id := range batch {
				c.Pin(id)
				c.Drop(id)
				visit(id)
				c.Unpin(id)
			}
		}
	}
}

// End returns an ID above that of every node.
func (c *Cache) End() (end ID) {
	for _, heap := range c.heaps {
		end = max(end, heap.end())
	}

	return end
}

// Visit calls visit with each published node from first up to end, pinned.
func (c *Cache) Visit(first, end ID, visit func(ID)) {
	for id := first; id < end; id++ {
		if !c.Published(id) || !c.node(id).tryPin() {
			continue
		}

		// It may have been freed meanwhile, and even taken again.
		if c.Published(id) {
			visit(id)
		}

		c.Unpin(id)
	}
}
