package mount

import (
	"strings"

	"mse/pkg/conf"
)

// Target is a configured book or store.
type Target struct {
	Name     string // "book" or "book.store"
	Path     string
	Size     int64 // 0 for the whole of a block device
	IsBook   bool
	engine   conf.AIOEngine
	requests int
}

// BookTarget describes a book.
func BookTarget(book conf.Book) Target {
	return Target{
		Name:     book.ID,
		Path:     book.Filename,
		Size:     book.Size,
		IsBook:   true,
		engine:   book.AIOEngine,
		requests: max(book.SlotTableAIORequests, book.QuickslotTableAIORequests),
	}
}

// StoreTarget describes a store.
func StoreTarget(bookID string, store conf.Store) Target {
	return Target{
		Name:     conf.StoreName(bookID, store.ID),
		Path:     store.Filename,
		Size:     store.Size,
		engine:   store.AIOEngine,
		requests: store.AIORequests,
	}
}

// Kind returns "book" or "store".
func (t Target) Kind() string {
	if t.IsBook {
		return "book"
	}

	return "store"
}

// String returns a phrase such as "store book1.nvme1".
func (t Target) String() string {
	return strings.TrimSpace(t.Kind() + " " + t.Name)
}
