package engine

import (
	"slices"
	"sync/atomic"
)

// growing is a list that is read without a lock, and that gets longer when a book is added. An
// addition copies the list, so a reader keeps the version that it has loaded. The zero value is empty.
type growing[T any] struct {
	items atomic.Pointer[[]T]
}

// all returns the list as it is now. The caller must not change it.
func (g *growing[T]) all() []T {
	if items := g.items.Load(); items != nil {
		return *items
	}

	return nil
}

// add appends items. The caller serialises its calls.
func (g *growing[T]) add(items ...T) {
	g.items.Store(new(slices.Concat(g.all(), items)))
}
