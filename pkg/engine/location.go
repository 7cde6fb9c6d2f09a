package engine

import (
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// location says where a persisted object is stored. It is zero for an ephemeral object.
type location struct {
	device *bookDevice
	book   *book.Book
	ref    book.Ref
	book.State
}

// locate returns the location of a pinned node's object, and whether the node may be served.
//
// A copy in memory is valid only while its book has the object. Every hit checks this, so a
// book never has to tell memory about an eviction or a purge.
func (books bookList) locate(cache *memoryCache, id memory.ID) (at location, live bool) {
	entry := cache.Entry(id)
	if entry.Book == 0 {
		at.SoftPurged = format.Seconds(entry.SoftPurged.Load())

		return at, cache.Published(id)
	}

	return books.all()[entry.Book-1].locate(book.Unpack(entry.Owner.Load()))
}

func (b *bookDevice) locate(ref book.Ref) (at location, live bool) {
	at = location{device: b, book: b.current.Load(), ref: ref}

	// A book that has failed takes no more invalidations, so it must not serve until it is taken out.
	if at.book == nil || at.book.Err() != nil {
		return at, false
	}

	at.State, live = at.book.State(ref)

	return at, live && at.Store.Online.Load() != nil
}

func (s *onlineStore) location() location {
	at := location{device: s.device.book, book: s.book}
	at.Store = s.book.Store(s.Index)

	return at
}

// touch heats a persisted object in its book and returns its tier. It returns 0 for an ephemeral object.
func (at *location) touch() (tier uint8) {
	if at.book == nil {
		return 0
	}

	return at.book.Touch(at.ref, at.Store)
}
