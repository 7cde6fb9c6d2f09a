// Package sizing works out the book and the memory that go with a store.
package sizing

import (
	"mse/internal/memshare"
	"mse/pkg/conf"
	"mse/pkg/engine/estimate"
	"mse/pkg/format"
)

const (
	// TypicalKeyLength is for objects whose URLs are not known.
	TypicalKeyLength = 100

	// bookHeadroom allows for more objects than the plan has. A store makes long
	// free runs soonest by evicting large objects, and so keeps more small ones.
	bookHeadroom = 1.5

	// payloadShare is how much of the memory beside the program and the index holds objects.
	payloadShare = 0.92

	leastMemory = 64 * conf.MiB
	leastBook   = 8 * conf.MiB
)

// Holdings is what the objects in a store cost outside it.
type Holdings struct {
	Objects     float64
	Book, Index float64 // bytes an object
}

// HoldingsOf is for objects that all cost the same.
func HoldingsOf(objects float64, each estimate.Cost) Holdings {
	return Holdings{Objects: objects, Book: float64(each.BookBytes), Index: float64(each.IndexBytes)}
}

// FitOneBook reports whether the format has slots enough.
func (h Holdings) FitOneBook() bool {
	return h.Objects*h.Book <= format.MaxSlots*(format.QuickslotSize+format.SlotSize)
}

// BookSize is a round size with room to spare.
func (h Holdings) BookSize() int64 {
	return Round(max(estimate.BookSizeFor(int64(h.Objects*h.Book*bookHeadroom)), leastBook))
}

// IndexSize is the memory that the objects take while they are only on disk.
func (h Holdings) IndexSize() int64 {
	return int64(h.Objects * h.Index)
}

// TargetFor returns the memory target that leaves so much for objects.
func (h Holdings) TargetFor(payload int64) int64 {
	forObjects := h.IndexSize() + int64(float64(payload)/payloadShare)
	forFullBook := int64(h.Objects * h.Index * bookHeadroom / memshare.Index)

	return Round(max(memshare.Program+max(forObjects, forFullBook), leastMemory))
}

// PayloadAt returns what a memory target leaves for objects.
func (h Holdings) PayloadAt(target int64) int64 {
	return max(int64(float64(target-memshare.Program-h.IndexSize())*payloadShare), 0)
}
