package engine

import (
	"encoding/binary"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// A head in memory is two lengths, the description without its Vary specification,
// meta, and the body unless that is paged.
const residentHeaderSize = 8

// allocateHead copies a head into a new pinned node, or returns memory.None.
func (e *Engine) allocateHead(head *format.Head, category *category, needed bool) memory.ID {
	description := head.Description
	description.Vary = nil

	scratch := buffer.Get(residentHeaderSize + descriptionLength(&description) + len(head.Meta))
	defer scratch.Release()

	prefix := description.Append(scratch.Bytes[:residentHeaderSize])
	binary.NativeEndian.PutUint32(prefix, uint32(len(prefix)-residentHeaderSize))
	binary.NativeEndian.PutUint32(prefix[4:], uint32(len(head.Meta)))

	id := e.memory.Allocate(memory.Content{
		Category: category.memory,
		Prefix:   append(prefix, head.Meta...),
		Rest:     head.Body,
		Vary:     head.Description.Vary,
		Needed:   needed,
	})

	if id != memory.None {
		entry := e.memory.Entry(id)
		entry.Head, entry.Sequence, entry.Deadline = true, head.Sequence, uint32(description.Deadline())
		entry.Checked.Store(head.Sequence)
	}

	return id
}

// viewHead makes head point into a pinned node, and returns where its body begins.
func (e *Engine) viewHead(id memory.ID, head *format.Head) (bodyStart int) {
	prefix := e.memory.Prefix(id)
	metaStart := residentHeaderSize + int(binary.NativeEndian.Uint32(prefix))
	bodyStart = metaStart + int(binary.NativeEndian.Uint32(prefix[4:]))

	if err := head.Description.Decode(prefix[residentHeaderSize:metaStart]); err != nil {
		panic("engine: a head in memory does not decode")
	}

	head.Description.Vary = e.memory.Vary(id)
	head.Meta = prefix[metaStart:bodyStart:bodyStart]
	head.Sequence = e.memory.Entry(id).Sequence

	return bodyStart
}

// home is where a persisted object lies. It is zero for an ephemeral one.
type home struct {
	device *bookDevice
	book   *book.Book
	ref    book.Ref
	book.State
}

// homeOf returns the home of a pinned node, and whether the node may be served.
//
// A copy in memory is good only while its book has the object. Asking at every hit
// spares the book from telling memory whenever it evicts or purges.
func (e *Engine) homeOf(id memory.ID) (at home, live bool) {
	entry := e.memory.Entry(id)
	if entry.Book == 0 {
		at.SoftPurged = format.Seconds(entry.SoftPurged.Load())

		return at, e.memory.Published(id)
	}

	return e.books[entry.Book-1].home(book.Unpack(entry.Owner.Load()))
}

func (b *bookDevice) home(ref book.Ref) (at home, live bool) {
	at = home{device: b, book: b.current.Load(), ref: ref}

	// A book that has failed takes no more invalidations, so it must not serve until it is taken out.
	if at.book == nil || at.book.Err() != nil {
		return at, false
	}

	at.State, live = at.book.State(ref)

	return at, live && at.Shelf.Store.Load() != nil
}

// belongTo marks a node as a copy from a book.
func (e *Engine) belongTo(id memory.ID, at home) {
	entry := e.memory.Entry(id)
	entry.Book = at.device.number
	entry.Owner.Store(at.ref.Pack())
}

// tidyMemory removes expired ephemeral objects, and copies of objects that have gone.
func (e *Engine) tidyMemory() {
	const (
		nodesPerSecond = 64 << 10
		maxLapSeconds  = 120
	)

	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	for hand := memory.ID(0); ; {
		select {
		case <-ticker.C:
		case <-e.closed.Down():
			return
		}

		end := e.memory.End()
		if hand >= end {
			hand = 0
		}

		now := format.SecondsAt(time.Now())
		stop := hand + min(end-hand, max(nodesPerSecond, end/maxLapSeconds))
		e.memory.Visit(hand, stop, func(id memory.ID) { e.tidyNode(id, now) })
		hand = stop
	}
}

func (e *Engine) tidyNode(id memory.ID, now format.Seconds) {
	switch entry := e.memory.Entry(id); {
	case entry.Book == 0:
		if entry.Deadline <= uint32(now) && e.memory.Remove(id) {
			e.counters.objects.Expired.Add(1)
		}
	case entry.Owner.Load() == 0:
		// A page of a body that is still being written.
	default:
		if _, live := e.homeOf(id); !live {
			e.memory.Remove(id)
		}
	}
}
