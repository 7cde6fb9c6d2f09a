package memory

import (
	"runtime"
	"sync/atomic"

	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/offheap"
)

// ID names a node: one immutable run of bytes, which is an object's head record or one page of
// its body.
type ID uint32

// None is the ID of no node.
const None = ID(offheap.None)

// A node lives while it is kept or pinned. A keep only stops the node from being freed. A pin
// also stops it from being moved, so that its bytes can be read.
const (
	onePin  = 1
	pinMask = 1<<32 - 1
	oneKeep = 1 << 32
	moving  = 1 << 62
)

// Entry is what the engine knows about a node. The plain fields are set before
// the node is published, and never change.
type Entry struct {
	Sequence uint64 // of the head record, or of the body that a page is part of

	// Owner is the reference of the persisted object that this is a copy of. In an ephemeral head
	// record it names the store that the object is on probation for, or is 0.
	Owner atomic.Uint64

	// Checked is the sequence up to which no ban covers the object.
	Checked atomic.Uint64

	// SoftPurged and Deadline are Unix seconds, and are used only for an ephemeral head
	// record.
	SoftPurged atomic.Uint32
	Deadline   uint32

	// Number is a page's number within its body. In a head record it counts the hits.
	Number atomic.Uint32

	Book uint16 // from 1; 0 for an ephemeral object
	Head bool

	// Unsaved marks a refreshed head record whose book and store still have the previous
	// version.
	Unsaved bool
}

// node memory is never unmapped or used for another type, so a lock-free reader may safely
// look at a freed node. The reader notices when it fails to pin the node, or finds another
// hash after pinning.
type node struct {
	state atomic.Int64
	hash  atomic.Uint64 // 0 unless published
	Entry

	first     block
	next      offheap.Link // in the hash chain
	following offheap.Link // a page that this node keeps
	length    uint32
	vary      uint32
	mark      lineage.Mark
	prefix    uint16 // in units
	shard     uint16
}

func (c *Cache) node(id ID) *node {
	return &c.nodes.Items[id]
}

// Entry returns the engine's fields of a pinned or kept node.
func (c *Cache) Entry(id ID) *Entry {
	return &c.node(id).Entry
}

// Mark returns Content.Mark of a pinned or kept node.
func (c *Cache) Mark(id ID) lineage.Mark { return c.node(id).mark }

// Len returns the length of a pinned or kept node.
func (c *Cache) Len(id ID) int {
	return int(c.node(id).length)
}

// Prefix returns the contiguous start of a pinned node, which includes all of Content.Prefix.
func (c *Cache) Prefix(id ID) []byte {
	node := c.node(id)
	content := c.blocks().content(node.first)

	return content[:min(len(content), int(node.length))]
}

// AppendPieces appends the bytes from offset up to end of a pinned node.
func (c *Cache) AppendPieces(into [][]byte, id ID, offset, end int) [][]byte {
	for b := c.node(id).first; end > max(offset, 0); b = c.blocks().next(b) {
		content := c.blocks().content(b)
		if offset < len(content) {
			into = append(into, content[max(offset, 0):min(end, len(content))])
		}

		offset, end = offset-len(content), end-len(content)
	}

	return into
}

// Follow links a page to a new node, which then keeps that page and all pages linked after it.
func (c *Cache) Follow(id, page ID) {
	c.Keep(page)
	c.node(id).following.Store(uint32(page))
}

// Following returns the page that a node keeps, or None.
func (c *Cache) Following(id ID) ID {
	return ID(c.node(id).following.Load())
}

// tryPin pins a node unless it is free. It waits for a node that is moving, which takes one
// copy of the node and the locks of heaps. So the caller must hold no heap's lock.
func (n *node) tryPin() bool {
	for {
		switch state := n.state.Load(); {
		case state == 0:
			return false
		case state&moving != 0:
			runtime.Gosched()
		case n.state.CompareAndSwap(state, state+onePin):
			return true
		}
	}
}

// Pin lets the caller read a node that it knows to be kept.
func (c *Cache) Pin(id ID) {
	if !c.node(id).tryPin() {
		panic("memory: pin of a free node")
	}
}

// Unpin ends a Pin, an Allocate or a find.
func (c *Cache) Unpin(id ID) { c.letGo(id, onePin) }

// Keep holds on to a pinned or kept node.
func (c *Cache) Keep(id ID) { c.node(id).state.Add(oneKeep) }

// Drop ends a Keep.
func (c *Cache) Drop(id ID) { c.letGo(id, oneKeep) }

// letGo returns a mask of the heaps that gained room.
func (c *Cache) letGo(id ID, hold int64) (freedIn uint64) {
	if c.node(id).state.Add(-hold) != 0 {
		return 0
	}

	return c.free(id)
}
