package engine

import (
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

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
