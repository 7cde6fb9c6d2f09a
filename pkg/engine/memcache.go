package engine

import (
	"encoding/binary"
	"math/bits"

	"github.com/zeebo/xxh3"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// memoryCache stores head records and body pages in the nodes of a [memory.Cache]. It
// owns their layout and their hashes, and never calls a book.
type memoryCache struct {
	*memory.Cache

	// seed is random, so that clients cannot choose keys that collide.
	seed uint64
}

// A head record in memory has: the length of the description (4 bytes), the length of meta
// (4), the description without its Vary specification, meta, and the body unless it is paged.
const (
	metaLengthAt       = 4
	residentHeaderSize = 8
)

// hash returns the hash under which a key's head records are published.
func (m *memoryCache) hash(key []byte) uint64 {
	return xxh3.HashSeed(key, m.seed)
}

// allocateHead copies a head record into a new pinned node, or returns memory.None.
func (m *memoryCache) allocateHead(head *format.Head, category *category, needed bool) memory.ID {
	description := head.Description
	description.Vary = nil

	scratch := buffer.Get(residentHeaderSize + descriptionLength(&description) + len(head.Meta))
	defer scratch.Release()

	prefix := description.Append(scratch.Bytes[:residentHeaderSize])
	binary.NativeEndian.PutUint32(prefix, uint32(len(prefix)-residentHeaderSize))
	binary.NativeEndian.PutUint32(prefix[metaLengthAt:], uint32(len(head.Meta)))

	id := m.Allocate(memory.Content{
		Category: category.memory,
		Prefix:   append(prefix, head.Meta...),
		Rest:     head.Body,
		Vary:     head.Description.Vary,
		Mark:     lineage.MarkOf(&description),
		Needed:   needed,
	})

	if id != memory.None {
		entry := m.Entry(id)
		entry.Head, entry.Sequence, entry.Deadline = true, head.Sequence, uint32(description.Deadline())
		entry.Checked.Store(head.Sequence)
	}

	return id
}

// viewHead makes head point into a pinned node, and returns where its body begins.
func (m *memoryCache) viewHead(id memory.ID, head *format.Head) (bodyStart int) {
	prefix := m.Prefix(id)
	metaStart := residentHeaderSize + int(binary.NativeEndian.Uint32(prefix))
	bodyStart = metaStart + int(binary.NativeEndian.Uint32(prefix[metaLengthAt:]))

	if err := head.Description.Decode(prefix[residentHeaderSize:metaStart]); err != nil {
		panic("engine: a head record in memory does not decode")
	}

	head.Description.Vary = m.Vary(id)
	head.Meta = prefix[metaStart:bodyStart:bodyStart]
	head.Sequence = m.Entry(id).Sequence

	return bodyStart
}

// markAsCopy marks a node as a copy of a persisted object.
func (m *memoryCache) markAsCopy(id memory.ID, at location) {
	entry := m.Entry(id)
	entry.Book = at.device.number
	entry.Owner.Store(at.ref.Pack())
}

// removeReplaced removes the head records that a new one replaces, and the oldest variant if
// there are too many. The new node id, unless it is None, inherits their heat.
func (m *memoryCache) removeReplaced(description *format.Description, hash uint64, id memory.ID) {
	var (
		scratch [4]memory.ID
		head    format.Head
	)

	candidates := m.Find(scratch[:0], hash)
	variants, oldest := 0, memory.None

	for _, other := range candidates {
		if other == id || !m.Entry(other).Head {
			continue
		}

		m.viewHead(other, &head)

		if replaces(description, &head.Description) {
			if m.Remove(other) && id != memory.None {
				m.Inherit(id, other)
			}
		} else if variants++; oldest == memory.None || head.Sequence < m.Entry(oldest).Sequence {
			oldest = other
		}
	}

	if variants >= MaxVariants {
		m.Remove(oldest)
	}

	for _, other := range candidates {
		m.Unpin(other)
	}
}

// forgetCopies removes all copies from a book that is out of service. A different book may
// return under the same ID, and there the same references name other objects.
func (m *memoryCache) forgetCopies(device *bookDevice) {
	m.Visit(0, m.End(), func(id memory.ID) {
		if m.Entry(id).Book == device.number {
			m.Remove(id)
		}
	})
}

// pageHash includes the book's UID. Two books that served at different times may have bodies
// with the same sequence, and one book may even replace the other.
func (m *memoryCache) pageHash(at location, body uint64, number int64) uint64 {
	high, low := bits.Mul64(body^uint64(at.book.UID)^m.seed, spreading)
	high, low = bits.Mul64(high^low+uint64(number), spreading)

	return high ^ low
}

// findPage pins a page of a persisted body, or returns memory.None.
func (m *memoryCache) findPage(at location, body uint64, number int64) memory.ID {
	var scratch [2]memory.ID

	hash, page := m.pageHash(at, body, number), memory.None

	candidates := m.Peek(scratch[:0], hash)
	if len(candidates) == 0 {
		candidates = m.Find(candidates, hash)
	}

	for _, id := range candidates {
		entry := m.Entry(id)
		if page == memory.None && !entry.Head && entry.Book == at.device.number && entry.Sequence == body && int64(entry.Number.Load()) == number {
			page = id
		} else {
			m.Unpin(id)
		}
	}

	return page
}

// publishPage lets other readers find a pinned page of a persisted body.
func (m *memoryCache) publishPage(id memory.ID, body uint64, number int64, at location) {
	entry := m.Entry(id)
	entry.Sequence = body
	entry.Number.Store(uint32(number))

	m.markAsCopy(id, at)
	m.Publish(id, m.pageHash(at, body, number), int64(m.Len(id)), nil)
}
